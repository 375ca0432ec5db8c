"""What a recalibration learned of totals and one-year risk, and how their intervals held."""

from lossbench.models.development.one_year import emergence_model
from lossbench.reports.formatting import UNKNOWN, line_name, number, share
from lossbench.reports.page import Block, Folded, Table
from lossbench.schemas.prior_set import PriorSet
from lossbench.schemas.risk_priors import ByPair, RiskRecord

_SHARES = ["In 90%", "Above 95%", "Above 99.5%"]


def risk_blocks(priors: PriorSet) -> list[Block]:
    """The record by valuation, then the learned values."""
    records = {(record.figure, record.valuation): record for record in priors.risk_records or ()}
    if not records:
        return []
    years = sorted({year for _, year in records})
    moves = [
        [str(year), number(own.cases), number(own.failed), *_shares(own)]
        for year in years
        for own in [records["one_year", year]]
    ]
    totals = [
        [
            str(year) + ("" if records["panel", year].complete else " (in part)"),
            number(own.cases) if own else "0",
            *_shares(own),
            _shares(records.get(("independent_totals", year)))[0],
            *(share(records[name, year].percentile, 1) for name in ("panel", "independent_panel")),
        ]
        for year in years
        for own in [records.get(("totals", year))]
    ]
    return [
        f"{emergence_model(priors)} at each valuation, with only what had been learned by then; "
        "the first has the defaults, which are set by judgement. Ideal shares are 90%, 5% and "
        "0.5%.",
        Table(
            ["Valuation", "Moves", "Failed", *_SHARES],
            moves,
            caption="One-year moves: the ultimate a year later less that at the valuation, with "
            "the tail, on the same origins and priors.",
        ),
        Table(
            [
                "Valuation",
                "Insurers",
                *_SHARES,
                "In 90% if independent",
                "Panel's percentile",
                "If independent",
            ],
            totals,
            caption="Totals at the last lag of insurers with two or more lines, then where the sum "
            "of all triangles fell. A valuation known in part is scored on the diagonals known.",
        ),
        Folded("The learned dependence and emergence", _learned(priors)),
    ]


def _shares(record: RiskRecord | None) -> list[str]:
    if record is None:
        return [UNKNOWN] * len(_SHARES)
    return [share(value, 1) for value in (record.coverage_90, record.above_95, record.above_99_5)]


def _learned(priors: PriorSet) -> list[Block]:
    blocks: list[Block] = []
    if (dependence := priors.dependence) is not None:
        blocks += [
            _matrix(dependence.company, "Correlations between one insurer's lines."),
            _matrix(dependence.market, "Correlations between two insurers: the market's year."),
        ]
    if (emergence := priors.emergence) is not None:
        rows = [[line_name(line), number(power, 2)] for line, power in emergence.powers.items()]
        caption = (
            "The share of an error that shows within a year is the share of the reserve due within "
            f"it, to this power. At the 99.5% quantile, {emergence.adverse:.2f} times this power."
        )
        rows.append(["Any other", number(emergence.power, 2)])
        blocks.append(Table(["Line", "Power"], rows, caption=caption))
    return blocks


def _matrix(values: ByPair, caption: str) -> Table:
    rows = [[line, *(number(value, 2) for value in row.values())] for line, row in values.items()]
    return Table(["Line", *values], rows, caption=caption)
