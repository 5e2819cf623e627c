"""What can be observed beside the analysed variables themselves: derived quantities and standard names."""

from collections import Counter
from collections.abc import Collection, Mapping

from mpienkpf.errors import InputError
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.options import named, suggestion
from mpienkpf.state.expressions import Expression, parse

# CF's standard names for a vector's components along the grid, and for the true ones.
_VECTORS = {
    "{x}_wind": "{east}_wind",
    "grid_{east}_wind": "{east}_wind",
    "sea_water_{x}_velocity": "{east}_sea_water_velocity",
    "{x}_sea_water_velocity": "{east}_sea_water_velocity",
    "sea_ice_{x}_velocity": "{east}_sea_ice_velocity",
}
_COMPONENTS = ({"x": "x", "east": "eastward"}, {"x": "y", "east": "northward"})


def standard_names(catalogue: Catalogue, names: Collection[str]) -> dict[str, str]:
    """The variable of each standard name that only one of them has."""
    own = {name: catalogue.items[name].text("standard_name") for name in names}
    counts = Counter(own.values())
    return {standard: name for name, standard in own.items() if standard and counts[standard] == 1}


def offered(catalogue: Catalogue, analysed: Collection[str]) -> dict[str, Expression]:
    """Those that CF or the description give, as far as the files allow."""
    standard = standard_names(catalogue, catalogue.items) | standard_names(catalogue, analysed)
    found = {name: Expression.named(own) for name, own in standard_names(catalogue, analysed).items()}
    for along, true in _VECTORS.items():
        pair = [standard.get(along.format(**words), "") for words in _COMPONENTS]
        if all(pair) and any(name in analysed for name in pair):
            for head, words in zip(("east", "north"), _COMPONENTS, strict=True):
                found.setdefault(true.format(**words), Expression(head, tuple(map(Expression.named, pair))))
    described: dict[str, Expression] = {}
    for name, alternatives in catalogue.description.derived.items():
        if usable := catalogue.first_usable(_expanded(each, described, catalogue) for each in alternatives):
            described[name] = usable
        elif alternatives and not catalogue.description.is_packaged:
            missing = catalogue.lacking(_expanded(alternatives[0], described, catalogue))[0]
            catalogue.warnings.append(
                f"{catalogue.description.line(f'derived.{name}')} is of no use: {missing} is in none of the "
                "files."
            )
    return {name: expression for name, expression in (found | described).items() if name not in analysed}


def asked_for(
    catalogue: Catalogue, analysed: Collection[str], texts: Mapping[str, str], known: Mapping[str, Expression]
) -> dict[str, Expression]:
    found: dict[str, Expression] = {}
    for name, text in texts.items():
        where = f"{named('derive')} {name}"
        if name in analysed:
            raise InputError(f"{where}: an analysed variable has that name. Choose another.")
        found[name] = _expanded(parse(text, where), {**known, **found}, catalogue)
        for missing in catalogue.lacking(found[name]):
            raise InputError(
                f"{where} uses {missing}, which is no variable of numbers. "
                f"{suggestion(missing, [*catalogue.items, *known])}"
            )
    return found


def _expanded(expression: Expression, earlier: Mapping[str, Expression], catalogue: Catalogue) -> Expression:
    """A name is a variable's if there is one, and else an earlier quantity's."""
    return expression.substituted({name: own for name, own in earlier.items() if name not in catalogue.items})
