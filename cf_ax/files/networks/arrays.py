"""Settling what a file of named arrays holds: which kind of channel, with which axes."""

from collections.abc import Mapping
from contextlib import suppress

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.formats.variables import Variable
from cf_ax.files.networks import (
    axes,
    discovery,
    evidence,
    line_of_sight,
    orders,
    placed,
    ray_tracing,
)
from cf_ax.files.networks.axes import Layout
from cf_ax.files.networks.channels import Channel, is_truly_complex
from cf_ax.files.networks.companions import Companions
from cf_ax.files.networks.discovery import Variables
from cf_ax.files.networks.drafts import Source
from cf_ax.files.networks.evidence import Clue
from cf_ax.files.read_options import ReadOptions
from cf_ax.files.vocabulary import BOOK_GAIN
from cf_ax.radio import checks


def source_of(
    variables: Variables,
    suffix: str | None,
    sizes: Mapping[str, int],
    options: ReadOptions,
    findings: Findings,
) -> Source:
    """The set-ups in a file's variables.

    Args:
        suffix: That of the file, or None for arrays from Python.
        sizes: How many APs or UEs have positions in other files.
    """
    findings.contents = listing(variables.values(), 40)
    scope = discovery.in_reach(variables, options, findings)
    name = discovery.channel_name(scope, options)
    if name is None:
        return placed.source_of(scope, options, findings)
    variable = scope.pop(name)
    if variable.holds != "numbers":
        variable.numbers()  # says what it holds instead
    if not variable.size:
        raise InputError(f"{variable} is empty")
    delays = ray_tracing.delays_in(scope)
    kind, matlab = _kind(name, variable, delays is not None, options), suffix == ".mat"
    findings.used[variable.name] = "channel"
    own_format = suffix in (".npz", None) or bool(scope.keys() & {"antennas", "noise_mw"})
    own_name = name == kind and variable.name.rsplit(".", 1)[-1] == kind
    own = axes.readings(
        variable.shape, [orders.OWN[kind]] * (own_format and own_name), dropped=matlab
    )
    fixed = bool(own) and options.axes in (None, ",".join(orders.OWN[kind]))
    only_own = fixed and suffix == ".npz" and kind != "samples"
    beside = Companions.among(
        scope, options, findings, fixed=fixed, book=name in orders.BOOK, own_keys_only=only_own
    )
    if fixed:
        layout = own[0]
        _doubt_own_order(variable, layout, scope, options, findings)
    else:
        clues = _book_clues(name, scope) + evidence.from_keys(options, kind)
        clues += ray_tracing.delay_clues(delays) if delays and kind == "samples" else []
        clues += beside.clues(kind) + _struct_counts(scope) + evidence.from_positions(sizes)
        clues += [*evidence.from_hints(scope, kind), evidence.MORE_ANTENNAS_AT_APS]
        layout = _layout(name, variable, kind, matlab, delays, clues, options, findings)
        borne_out = [clue.count for clue in clues if clue.count and clue.fits(layout)]
        findings.used |= {count: "size" for count in borne_out if count not in findings.used}
    trace = None
    if kind == "samples":
        trace = ray_tracing.Trace.of(name, variable, layout, delays, options, findings)
        layout = trace.layout
    held = "a number for each link" if kind == "gain" else f"the {kind}"
    findings.notes.append(f"{variable.name} holds {held}, as {layout}.")
    aps, ues, antennas = layout.shape_of(axes.MEAN)
    checks.check_size(aps, options.ues_per_drop or ues, antennas, dense=kind != "gain")
    mean = None if trace else line_of_sight.find(scope, layout, findings)
    channel = Channel(name, variable, kind, layout, bool(own), scope, beside, trace, mean)
    return Source(variable.name, layout.size("setup"), channel.draft)


def _kind(name: str, variable: Variable, timed: bool, options: ReadOptions) -> str:
    """A key of `orders.OWN`. `timed` says whether there are delays of paths beside it."""
    kind = options.kind or vocabulary.kind_of(name)
    if kind == "positions":
        raise InputError("kind = 'positions' needs arrays ap_positions_m and ue_positions_m")
    if kind is not None:
        return "gain" if kind == "path-loss" else kind
    if options.axes is not None:
        order = options.axes.replace("*", ",").split(",")
        if {"path", "complex", *axes.DRAWS} & set(order) or order.count("antenna") == 1:
            return "samples"
        return "covariance" if "antenna" in order else "gain"
    if len(variable.shape) < 4:
        return "samples" if len(variable.shape) == 3 and _has_phase(variable) else "gain"
    if timed or not orders.common("covariance", variable.shape):
        return "samples"
    raise Unsettled(f"{variable} may hold either: set kind = 'covariance' or kind = 'samples'")


def _has_phase(variable: Variable) -> bool:
    """Gains may be stored as complex numbers that are real."""
    return variable.is_complex and is_truly_complex(variable.numbers((0,)))


def _book_clues(name: str, scope: Variables) -> list[Clue]:
    if name != "R" or BOOK_GAIN not in scope:
        return []
    gain = scope[BOOK_GAIN]
    return [
        Clue(
            str(gain),
            "array",
            lambda it: bool(it.companions(gain.shape, [axes.GAIN, it.link_order])),
        ),
        Clue(str(gain), "hint", lambda it: bool(it.companions(gain.shape, [axes.GAIN]))),
        Clue(str(gain), "hint", lambda it: it.shape_of(axes.GAIN) == gain.shape[:2]),
    ]


def _struct_counts(scope: Variables) -> list[Clue]:
    """Counts of APs and UEs in a struct of parameters, such as `params.L`."""
    clues: list[Clue] = []
    for variable in scope.values():
        with suppress(InputError):  # a struct that is not needed may as well be unreadable
            clues += _counts(variable.fields()) if variable.holds == "struct" else []
    return clues


def _counts(scope: Variables) -> list[Clue]:
    return [
        clue
        for role, axis in (("aps", "ap"), ("ues", "ue"))
        for count in discovery.with_role(scope, role).values()
        for clue in evidence.from_count(count, "count", axis)
    ]


def _layout(
    name: str,
    variable: Variable,
    kind: str,
    matlab: bool,
    delays: Variable | None,
    clues: list[Clue],
    options: ReadOptions,
    findings: Findings,
) -> Layout:
    shape, own_axes = variable.shape, orders.OWN[kind]
    # Ports of the textbook to Python often move the set-ups to the front.
    as_in_book = name in orders.BOOK and kind == vocabulary.kind_of(name)
    as_in_book &= matlab or len(shape) <= len(own_axes)
    textbook = orders.textbook(name, shape) if as_in_book else []
    common = orders.common(kind, shape, len(shape) < 6 or variable.is_complex)
    if delays is not None and kind == "samples":
        paths = [it for it in orders.timed(shape) if ray_tracing.timed(it, delays)]
        common = paths if paths and len(shape) == len(own_axes) else common + paths
    # Where a plain order suits the shape, a stacked one needs a count of antennas to speak for it.
    antennas = [clue.antennas for clue in clues if clue.antennas] if common or textbook else None
    binding = bool(textbook) and matlab and len(shape) >= len(own_axes)
    candidates = orders.Candidates(common, orders.rare(kind, shape, antennas), textbook, binding)
    if options.axes is None:
        if not (common or textbook or candidates.rare):
            raise InputError(
                f"{variable.name} has shape {shape}, not ({', '.join(own_axes)}) in any order. "
                "If it has other axes, or holds something else, set axes or kind"
            )
        return evidence.weigh(str(variable), candidates, clues, findings)
    stated = orders.stated(options.axes, kind, shape, dropped=matlab)
    if not stated:
        raise evidence.misfit(f"{variable.name} has shape {shape}", options.axes, candidates, clues)
    layout = evidence.choose(str(variable), evidence.narrowed(stated, clues), findings)
    evidence.report_contradictions(variable.name, layout, clues, findings)
    return layout


def _doubt_own_order(
    variable: Variable, layout: Layout, scope: Variables, options: ReadOptions, findings: Findings
) -> None:
    """cf-ax's own names fix the axes. But the file may show that its author did not know that."""
    counts = _counts(scope) + _struct_counts(scope)
    other = Layout(axes.swapped(layout.order), layout.shape)
    if options.axes is None and all(clue.fits(other) for clue in counts):
        evidence.report_contradictions(variable.name, layout, counts, findings)
