"""code_aster's commands, with their keywords, as thin layers over parmesh."""

from parmesh.aster.keywords import _F
from parmesh.aster.printing import IMPR_RESU
from parmesh.aster.reading import LIRE_MAILLAGE
from parmesh.aster.units import DEFI_FICHIER

__all__ = ["DEFI_FICHIER", "IMPR_RESU", "LIRE_MAILLAGE", "_F"]


def __dir__() -> list[str]:
    return __all__
