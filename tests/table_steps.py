"""Steps that a user takes with a table on the Data page, in an AppTest."""

import pandas as pd


def upload(app, content, name="table.csv", place="main"):
    content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    content = content.encode() if isinstance(content, str) else content
    return getattr(app, place).file_uploader[0].set_value((name, content, "text/plain")).run()


def labelled(widgets, start):
    return next(widget for widget in widgets if widget.label.startswith(start))


def click(app, start, tab="Overview"):
    labelled(app.button, start).click()
    return in_tab(app, tab)


def in_tab(app, tab):
    app.session_state["data-tab"] = tab
    assert not app.run().exception
    return app


def data(app):
    assert not app.exception
    assert app.success
    return app.session_state["project"].work.build()
