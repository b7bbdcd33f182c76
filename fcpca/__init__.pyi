from .errors import InputError as InputError
from .fem.mesh import Mesh as Mesh
from .io.meshes.read import read_mesh as read_mesh
from .models.fpca.estimator import SmoothPCA as SmoothPCA
from .version import __version__ as __version__
