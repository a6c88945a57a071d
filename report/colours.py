"""What a chart's drawing code needs before matplotlib is loaded."""

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, GREY, BLACK = "#56B4E9", "#CC79A7", "#777777", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, RED, SKY, PURPLE, GREY, BLACK)


def literal(text: str) -> str:
    """Escape a user's text for matplotlib, which reads ``$`` as maths and hides ``_labels``."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")
