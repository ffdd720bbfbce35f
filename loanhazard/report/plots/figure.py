"""A Matplotlib figure that a notebook can show without pyplot."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Jupyter draws plain figures only once pyplot has been started. This one draws itself."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()
