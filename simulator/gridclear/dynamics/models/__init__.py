"""Models of machines, exciters, governors and stabilisers, under their names in PSS/E."""

from collections.abc import Mapping

from gridclear.dynamics.models.contracts import DynamicModel
from gridclear.dynamics.models.gas_governors import Gast, Ggov1
from gridclear.dynamics.models.governors import FastResponse, Hygov, Ieeeg1, Ieesgo, Tgov1
from gridclear.dynamics.models.machines import Gencls, Genroe, Genrou, Gensae, Gensal, Gentpj1
from gridclear.dynamics.models.rotating_exciters import (
    Esac1a,
    Esdc1a,
    Esdc2a,
    Exac1,
    Exdc2,
    Ieeet1,
    Ieeet2,
    Ieeex1,
)
from gridclear.dynamics.models.stabilisers import Ieeest, St2cut
from gridclear.dynamics.models.static_exciters import Esst1a, Esst3a, Esst4b, Exac4, Exst1, Scrx, Sexs
from gridclear.errors import InputError, Problem

BUILT_IN: tuple[type[DynamicModel], ...] = (
    Gencls, Genrou, Genroe, Gensal, Gensae, Gentpj1,
    Ieeet1, Ieeet2, Ieeex1, Exdc2, Esdc1a, Esdc2a, Exac1, Esac1a,
    Sexs, Scrx, Exac4, Exst1, Esst1a, Esst3a, Esst4b,
    Tgov1, Ieeeg1, Ieesgo, Hygov, Gast, Ggov1, FastResponse,
    Ieeest, St2cut,
)  # fmt: skip


def known_models(added: Mapping[str, type[DynamicModel]]) -> dict[str, type[DynamicModel]]:
    """By name in capitals. Installing a plug-in must not change a built-in model."""
    built_in = {model.name: model for model in BUILT_IN}
    for name in added:
        if name.upper() in built_in:
            raise InputError(Problem(name, "a plug-in's model has the name of a built-in one.", "Rename it."))
    return built_in | {name.upper(): model for name, model in added.items()}
