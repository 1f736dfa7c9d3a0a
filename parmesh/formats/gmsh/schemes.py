"""The $InterpolationScheme of a view, which says what its values in an element stand for.

Nothing here is collective.
"""

import numpy as np

from parmesh.arrays import Array
from parmesh.formats.gmsh.source import TextSource
from parmesh.formats.text.stream import Stream
from parmesh.formats.text_fields.catalogue import MEND_RESULTS

_SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
_TRIANGLE = [(0, 0), (1, 0), (0, 1)]
# The corners of Gmsh's reference elements, by the number of their shape. A pyramid's functions
# are not polynomials of its coordinates, so they cannot be tried in this way.
_CORNERS = {
    2: [(-1, 0, 0), (1, 0, 0)],
    3: [(u, v, 0) for u, v in _TRIANGLE],
    4: [(u, v, 0) for u, v in _SQUARE],
    5: [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
    7: [(u, v, w) for w in (-1, 1) for u, v in _TRIANGLE],
    8: [(u, v, w) for w in (-1, 1) for u, v in _SQUARE],
}
# Some programs print the coefficients with six digits.
_TOLERANCE = 1e-3


def is_nodal(stream: Stream, section: str) -> bool:
    """Read a scheme after its name, and say whether its values are those at the nodes.

    They are if, for each shape, the first functions are 1 at their own corner and all functions
    are 0 at any other corner.
    """
    source, nodal = TextSource(stream, section), True
    for _ in range(source.checked(source.scalars("i")[0], "shapes")):
        shape, count = source.scalars("ii")
        matrices = [_matrix(source) for _ in range(source.checked(count, "matrices"))]
        if shape in _CORNERS and len(matrices) >= 2:
            coefficients, exponents = matrices[:2]
            if coefficients.shape[1] != len(exponents) or exponents.shape[1] > 3:
                raise source.fault("the matrices of this scheme do not fit together", MEND_RESULTS)
            corners = np.array(_CORNERS[shape], float)[:, : exponents.shape[1]]
            with np.errstate(all="ignore"):
                found = coefficients @ (corners[None] ** exponents[:, None]).prod(axis=2)
                wanted = 1 if len(found) == 1 else np.eye(*found.shape)
                nodal &= bool((abs(found - wanted) < _TOLERANCE).all())
    source.close()
    return nodal


def _matrix(source: TextSource) -> Array:
    height, width = source.scalars("ii")
    if height < 1 or width < 1:
        raise source.fault(f"a matrix cannot have {height} rows and {width} columns", MEND_RESULTS)
    size = source.checked(height * width, "coefficients")
    parts = [rows.window.values(rows.offsets, "d") for rows in source.rows([(size, 1, 0, 0)])]
    return np.concatenate(parts).reshape(height, width)
