from . import geometry as geometry
from . import topology as topology
from .mesh import Mesh as Mesh
