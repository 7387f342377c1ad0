"""The look that all figures share, and the one place where their labels are escaped."""

import html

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
