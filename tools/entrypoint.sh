#!/bin/sh
# What `docker run` runs: a script of demos/ or meshes/, a headfem command, or any other program.
case $1 in
demos/*.py | meshes/*.py)
    script=/opt/headfem/$1
    shift
    exec python "$script" "$@"
    ;;
demo | mesh | image | leadfield | depth | check | -*) exec headfem "$@" ;;
*) exec "$@" ;;
esac
