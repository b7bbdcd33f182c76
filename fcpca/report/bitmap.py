"""A picture within a figure. Matplotlib's own images take several times as long to draw."""

import base64
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from fcpca.report.png import png_bytes


class Bitmap(Artist):
    """(rows from the bottom up, columns, 3) bytes that fill a box in the axes' coordinates."""

    def __init__(self, colours: np.ndarray, box: Bbox) -> None:
        super().__init__()
        self.colours, self.box = colours, box

    def draw(self, renderer: Any) -> None:
        """Vector files embed the pixels as they are."""
        box = self.box.transformed(self.get_transform())
        if hasattr(renderer, "writer"):
            return self._write_svg(renderer, box)
        image, context = Image.fromarray(self.colours), renderer.new_gc()
        if renderer.option_scale_image():
            stretch = Affine2D().scale(box.width, box.height)
            renderer.draw_image(context, box.x0, box.y0, np.array(image.convert("RGBA")), stretch)
        else:
            left, bottom, right, top = map(round, box.extents)
            image = image.resize((right - left or 1, top - bottom or 1), Image.Resampling.BILINEAR)
            renderer.draw_image(context, left, bottom, np.array(image.convert("RGBA")))
        context.restore()

    def _write_svg(self, renderer: Any, box: Bbox) -> None:
        """Matplotlib's writer would spend most of a report's time on compressing it harder."""
        top = renderer.height - box.y1
        place = {"x": box.x0, "y": top, "width": box.width, "height": box.height}
        attributes = {name: f"{value:.3f}" for name, value in place.items()}
        content = (
            "data:image/png;base64," + base64.b64encode(png_bytes(self.colours[::-1])).decode()
        )
        attributes |= {"preserveAspectRatio": "none", "xlink:href": content}
        renderer.writer.element("image", attrib=attributes)
