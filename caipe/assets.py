from pathlib import Path

_package = Path(__file__).resolve().parent

# The wheel has `templates` and `static` inside the package; a checkout has them at its top.
ASSETS_DIR = _package / "web" if (_package / "web").is_dir() else _package.parent
