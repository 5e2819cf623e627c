"""Decides how a data set is read: by a description, as a plain table, or by CF."""

from collections.abc import Sequence

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.reading.units import split_units
from mpienkpf.io.tables.arrays import Arrays
from mpienkpf.io.tables.formats import cf
from mpienkpf.io.tables.formats.description import Format
from mpienkpf.io.tables.formats.flattened import Flattened, Plan
from mpienkpf.io.tables.formats.store import Store
from mpienkpf.io.tables.names import Found, Names, find_columns, is_numbered, is_spelt
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.positions import position_roles
from mpienkpf.io.tables.source import Source
from mpienkpf.io.tables.variables import Translator
from mpienkpf.options import flag
from mpienkpf.state.expressions import Expression

_LISTED = 12


def _described(store: Store, formats: Sequence[Format], names: Names) -> list[Plan]:
    """By the first format that fits. If the user names the values' column, only that one is read."""
    plans = next(filter(None, (each.plans(store) for each in formats)), [])
    asked = split_units(names.given.get("value", ""))[0]
    return [plan for plan in plans if asked and asked in (plan.name, *plan.columns["value"].names)] or plans


def sources_of(
    store: Store, formats: Sequence[Format], plain: Arrays, names: Names, options: TableOptions
) -> list[Source]:
    plans = _described(store, formats, names) or _by_cf(store, plain, names, options)
    for plan in plans:
        _add_asked(plan, store, names)
    return [Flattened(store, plan, plain.readers, len(plans) == 1) for plan in plans] or [plain]


def _add_asked(plan: Plan, store: Store, names: Names) -> None:
    """The columns that the user names. A group stands for its variable of the observed name."""
    asked = [split_units(name)[0] for name in (*names.given.values(), *names.date_and_time.values())]
    prefix = names.given.get("simulated", "simulated")
    if plan.name and is_spelt(plan.name, split_units(names.given.get("value", ""))[0]):
        plan.columns[plan.name] = plan.columns["value"]
    for path in store.items:
        group, _, last = path.rpartition("/")
        for name in (path, group) if last == plan.name else (path, last):
            if name and (any(is_spelt(name, word) for word in (*asked, prefix)) or is_numbered(name, prefix)):
                plan.columns.setdefault(name, Expression.named(path))


def _by_cf(store: Store, plain: Arrays, names: Names, options: TableOptions) -> list[Plan]:
    """None for a plain table, and for what CF makes no more sense of."""
    found, target = find_columns(plain, names), names.target
    value = next((name for name in store.items if cf.short(name) == found.columns.get("value")), "")
    if _is_plain(found, store, value, plain, names):
        return []
    if value and not found.sole_variable:
        plans = [cf.plan_for(store, value, target)]
        plans[0].name = ""
    else:
        plans = [cf.plan_for(store, name, target) for name in cf.data_variables(store)]

    def is_placed(plan: Plan) -> bool:
        _add_asked(plan, store, names)
        own = find_columns(Flattened(store, plan, plain.readers, True), names)
        # A column that does not fit the values must not pass for absent.
        needed = [
            role for role in found.columns if _is_vital(role, names) and plan.columns["value"].name == value
        ]
        return all(map(own.has, [*position_roles(own, target), *needed]))

    plans = list(filter(is_placed, plans))
    return plans if not plans or not plans[0].name else _observed(plans, store, names, options)


def _is_vital(role: str, names: Names) -> bool:
    return role in ("variable", "error", "error_variance", "held_out") or "time" in names.spellings[role]


def _is_plain(found: Found, store: Store, value: str, plain: Arrays, names: Names) -> bool:
    if not found.has("value") or not all(map(found.has, position_roles(found, names.target))):
        return False
    says_more = "featureType" in store.attrs or (value and store.items[value].text("ancillary_variables"))
    return (
        not store.links and plain.is_table(found.columns.values()) and not (says_more and found.sole_variable)
    )


def _observed(plans: list[Plan], store: Store, names: Names, options: TableOptions) -> list[Plan]:
    """Those of the variables that the forecast has too."""
    target, mapping = names.target, dict(options.obs_variable)
    translator, roles = Translator(target, options), {*names.given.values()} - {names.given.get("value")}
    plans = [plan for plan in plans if plan.name not in roles]
    known = {plan: translator.known(plan.name, plan.synonyms[plan.name]) for plan in plans}
    chosen = [plan for plan in plans if known[plan]]
    free = [plan for plan in plans if not names.is_known(plan.name)]
    if not chosen and len(free) == 1 and "" in mapping:
        chosen = free
    is_gridded = any(len(store.items[plan.columns["value"].name].dims) > 1 for plan in free)
    if not chosen and free and (is_gridded or store.links or "featureType" in store.attrs):
        listed = ", ".join(printable(plan.name) for plan in free[:_LISTED]) + ", ..." * (len(free) > _LISTED)
        raise InputError(
            f"No variable of {store.label} has the name or the standard name of one of the forecast's. Say "
            f"which it observes, as with {flag('obs_variable')} {printable(free[0].name)}=VAR. It has "
            f"{listed}. {target.offer()}"
        )
    by_user = [plan for plan in chosen if plan.name in mapping]
    chosen = [plan for plan in chosen if plan in by_user or known[plan] not in map(known.get, by_user)]
    for plan in chosen:
        twins = [other.name for other in chosen if known[other] == known[plan] and other not in by_user]
        if len(twins) > 1:
            raise InputError(
                f"{store.label}: both {twins[0]} and {twins[1]} observe {known[plan]}. Choose, as with "
                f"{flag('obs_variable')} {twins[0]}={known[plan]}."
            )
        # Another observed variable is no coordinate, whatever its name.
        for other in chosen:
            if other.name != "value" and plan.columns.get(other.name) == other.columns["value"]:
                del plan.columns[other.name]
    for plan in chosen[:1]:
        plan.ignored = [other.name for other in free if other not in chosen]
    return chosen
