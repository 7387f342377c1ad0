"""Where the dashboard and its assets are, in a checkout and in an installed wheel."""

from pathlib import Path

_PACKAGE = Path(__file__).parent

APP_ROOT = _PACKAGE / "_app" if (_PACKAGE / "_app").is_dir() else _PACKAGE.parent
ASSETS = APP_ROOT / "assets"
