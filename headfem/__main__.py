from headfem.cli.main import main

main()
