"""The look that all figures share, and the one place where their labels are escaped."""

import html

import plotly.graph_objects as go

# Okabe and Ito's colour-blind safe palette. All of it shows on light and on dark backgrounds.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#8C8C8C",
)


def plain(label: object) -> str:
    """A user's label as text that Plotly shows literally, in a hover template too."""
    return html.escape(str(label), quote=False).replace("%{", "&#37;{")


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


def faint(hex_colour: str, opacity: float = 0.2) -> str:
    """A palette colour made see-through, for bands and fills."""
    red, green, blue = bytes.fromhex(hex_colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def styled(figure: go.Figure, x: str = "", y: str = "", height: int = 380) -> go.Figure:
    """Give a figure the common layout. `x` and `y` are axis titles, as plain text."""
    figure.update_layout(
        height=height,
        margin={"l": 10, "r": 10, "t": 40, "b": 10},
        colorway=PALETTE,
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0},
    )
    if x:
        figure.update_layout(xaxis_title_text=plain(x))
    if y:
        figure.update_layout(yaxis_title_text=plain(y))
    return figure.update_xaxes(automargin=True).update_yaxes(automargin=True)
