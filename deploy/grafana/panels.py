"""The few kinds of panel that the dashboards are made of."""

from collections.abc import Sequence
from inspect import cleandoc
from typing import Any

from grafana_foundation_sdk.builders import barchart, common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from santulan.blocks import ZONE_NAME

METRICS = model.DataSourceRef("prometheus", "santulan-metrics")
REPORTS = model.DataSourceRef("grafana-postgresql-datasource", "santulan-reports")
TAG = "santulan"
RUPEES = "currencyINR"
FULL, HALF, THIRD, QUARTER, SIXTH = 24, 12, 8, 6, 4

Panel = Builder[model.Panel]


class Sql(Builder[Dataquery]):
    """The SDK has no builder for PostgreSQL's queries."""

    def __init__(self, text: str) -> None:
        self.text = cleandoc(text)

    def build(self) -> Dataquery:
        form = "time_series" if " as time," in self.text else "table"
        query = {"refId": "A", "editorMode": "code", "rawQuery": True, "format": form, "rawSql": self.text}
        return UnknownDataquery({"datasource": REPORTS, **query})


def metric(expression: str, legend: str = "") -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id("A").datasource(METRICS).expr(expression).legend_format(legend).range()


Query = Sql | prometheus.Dataquery


def _panel(builder: Any, title: str, query: Query, width: int, about: str) -> Any:
    source = REPORTS if isinstance(query, Sql) else METRICS
    return builder.title(title).description(about).datasource(source).with_target(query).span(width).height(9)


def _steps(colour: str, *changes: tuple[float, str]) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(None, colour), *(model.Threshold(*change) for change in changes)]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)


def _legend() -> common.VizLegendOptions:
    legend = common.VizLegendOptions().show_legend(True).display_mode(options.LegendDisplayMode.LIST)
    return legend.placement(options.LegendPlacement.BOTTOM)


def figure(
    title: str,
    query: Query,
    unit: str,
    width: int,
    *,
    decimals: int = 0,
    red_from: float | None = None,
    about: str = "",
) -> Panel:
    """The value at the end of the range. One that is not known says so, and never shows an older one."""
    panel: stat.Panel = _panel(stat.Panel(), title, query if isinstance(query, Sql) else query.instant(), width, about)
    panel.reduce_options(common.ReduceDataOptions().calcs(["last"])).graph_mode(options.BigValueGraphMode.NONE)
    panel.thresholds(_steps("text") if red_from is None else _steps("green", (red_from, "red")))
    return panel.height(4).unit(unit).decimals(decimals).no_value("unknown")


def graph(title: str, query: Query, unit: str, width: int = HALF, *, decimals: int = 1, about: str = "") -> Panel:
    """Steps, since a block's figure holds until the next block. A gap stays a gap."""
    panel: timeseries.Panel = _panel(timeseries.Panel(), title, query, width, about)
    panel.line_interpolation(options.LineInterpolation.STEP_AFTER).span_nulls(False).legend(_legend())
    panel.tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI))
    return panel.unit(unit).decimals(decimals)


def bars(title: str, query: Sql, unit: str, width: int = HALF, *, decimals: int = 2, about: str = "") -> Panel:
    """The first column names each group of bars."""
    panel: barchart.Panel = _panel(barchart.Panel(), title, query, width, about)
    return panel.legend(_legend()).unit(unit).decimals(decimals)


def listing(title: str, query: Query, width: int = HALF, *, about: str = "") -> Panel:
    """A column's heading gives its unit. Rupees are shown whole, to the paisa."""
    if not isinstance(query, Sql):
        query = query.instant().format(PromQueryFormat.TABLE)
    panel: table.Panel = _panel(table.Panel(), title, query, width, about)
    for headings, places in (("/.*Rs$/", 2), ("/.*MWh?$/", 3)):
        panel.override_by_regexp(headings, [model.DynamicConfigValue("decimals", places)])
    return panel.filterable(True)


def choice(name: str, query: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(REPORTS).query(cleandoc(query))
    return variable.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).allow_custom_value(False)


def board(
    name: str, title: str, since: str, panels: Sequence[Panel], *choices: dashboard.QueryVariable, refresh: str = "5m"
) -> model.Dashboard:
    made = dashboard.Dashboard(title).uid(f"santulan-{name}").tags([TAG]).readonly().time(since, "now").refresh(refresh)
    made.timezone(ZONE_NAME).week_start("monday").fiscal_year_start_month(3)  # April: months count from 0.
    made.tooltip(model.DashboardCursorSync.CROSSHAIR).variables(list(choices))
    made.link(dashboard.DashboardLink("Santulan").type(model.DashboardLinkType.DASHBOARDS).tags([TAG]))
    for number, panel in enumerate(panels, 1):
        panel.build().id_val = number
        made.with_panel(panel)
    return made.build()
