from .fpca.decomposition import Decomposition as Decomposition
from .fpca.decomposition import decompose as decompose
from .fpca.domain import Domains as Domains
from .fpca.plain import plain_components as plain_components
from .resampling import Resampling as Resampling
from .fpca.diagnostics import doubts_about as doubts_about
