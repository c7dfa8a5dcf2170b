"""Stock levels from a demand file, by the model in docs/explanation/demand-model.md.

The names are listed in ``__init__.pyi`` and load on first use, as the package's own do.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
