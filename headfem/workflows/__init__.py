"""The verbs that join the layers. Import them from ``headfem`` itself."""

__all__: list[str] = []
