"""The only calls of Streamlit that its documentation does not promise, each with a fallback.

A release of Streamlit that changes them must not break a page.
"""

import importlib
import inspect
from collections.abc import Callable
from contextlib import suppress


def connection_check() -> Callable[[], bool]:
    """A function that tells, later and from any thread, whether this browser tab is connected.

    Where Streamlit cannot tell, the tab counts as connected. That is the safe side: after a reload,
    autosave keeps a copy of the work in place of writing over it.
    """
    try:
        from streamlit.runtime.scriptrunner import get_script_run_ctx

        context = get_script_run_ctx()
        session = context.session_id if context else ""
    except (ImportError, AttributeError, TypeError):
        return lambda: True

    def is_connected() -> bool:
        try:
            from streamlit import runtime

            return runtime.exists() and runtime.get_instance().is_active_session(session)
        except (ImportError, AttributeError, TypeError):
            return True

    return is_connected


def warm_up() -> None:
    """Do now what Streamlit would do in the first run of a page, while the browser is loading.

    It compiles a pattern of all emoji, and looks up the files of all modules for a stack trace.
    """
    with suppress(ImportError):
        importlib.import_module("streamlit.emojis")
        importlib.import_module("streamlit.material_icon_names")
    inspect.stack()
