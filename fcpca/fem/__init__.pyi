from . import geometry as geometry
from . import topology as topology
from .assembly import mass_matrix as mass_matrix
from .mesh import Mesh as Mesh
