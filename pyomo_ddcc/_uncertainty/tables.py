"""The tables that an `Uncertainty` shows of itself."""

from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd
from pyomo.core.base.component import ComponentData

from .derivation import Derivation

_ROLES = ["uncertain", "planned", "reacts", "follows", "exempt"]


def roles_table(derivation: Derivation) -> pd.DataFrame:
    """Count each component's members by their roles."""
    survey = derivation.survey()
    roles: dict[str, list[ComponentData]] = {
        "uncertain": [target for target, _ in derivation.declaration["errors"]],
        "reacts": derivation.reacting,
        "follows": derivation.states,
    }
    moving = {id(own) for members in roles.values() for own in members}
    roles["planned"] = [own for key, own in survey.variables.items() if key not in moving]
    roles["exempt"] = survey.excused + list(filter(survey.is_exempt, survey.variables.values()))
    counts: dict[str, Counter[str]] = {}
    names: dict[int, str] = {}
    for role, members in roles.items():
        for component in (member.parent_component() for member in members):
            if id(component) not in names:
                names[id(component)] = component.name
            counts.setdefault(names[id(component)], Counter())[role] += 1
    rows = [[own[role] for role in _ROLES] for own in counts.values()]
    return pd.DataFrame(rows, pd.Index(list(counts), name="component"), _ROLES)


def rules_table(derivation: Derivation) -> pd.DataFrame:
    """List each reacting variable's gains."""
    reacting = set(map(id, derivation.reacting))
    rules = [(variable, own) for variable, own in derivation.gains if id(variable) in reacting]
    used: dict[Hashable, None] = {label: None for _, own in rules for label in own}
    labels = list({label: None for label in derivation.vector if label in used} | used)
    rows = [[own[label].value if label in own else 0.0 for label in labels] for _, own in rules]
    return pd.DataFrame(
        np.array(rows, dtype=float).reshape(len(rules), len(labels)),
        pd.Index([variable.name for variable, _ in rules], name="variable"),
        pd.Index(labels, tupleize_cols=False),
    )
