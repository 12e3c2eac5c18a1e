const SYMBOLS = ["circle", "square", "diamond", "triangle-up"];
const DIRECTIONS = ["", "lower", "higher"];

function markerOf(campaign, family) {
  const number = campaign.families.indexOf(family);
  const round = Math.floor(number / style.colours.length);
  return {
    color: style.colours[number % style.colours.length],
    symbol: SYMBOLS[round % SYMBOLS.length],
    size: campaign.runs.length > 100 ? 5 : 9,
  };
}

function dots(campaign, runs, xOf, yOf) {
  return [...groupBy(runs, (run) => run.family)].map(([family, own]) => ({
    mode: "markers",
    name: plain(family),
    legendgroup: family,
    x: own.map(xOf),
    y: own.map(yOf),
    text: own.map((run) => plain(run.label)),
    hovertemplate: "%{text}<br>%{x}, %{y:.5~g}<extra></extra>",
    marker: markerOf(campaign, family),
  }));
}

function drawSweep(campaign) {
  const k = chosen("sweep-kpi");
  const key = byId("sweep-key").selectedOptions[0].textContent;
  const runs = campaign.runs.filter((run) => key in run.swept && run.values[k] !== null);
  const numeric = runs.every((run) => typeof run.swept[key] === "number");
  const xOf = (run) => (numeric ? run.swept[key] : plain(run.swept[key]));
  const order = [...new Set(runs.map(xOf))];
  if (numeric) order.sort((a, b) => a - b);
  const others = (run) =>
    JSON.stringify(Object.entries(run.swept).filter(([name]) => ![key, "seed"].includes(name)));
  const lines = [];
  for (const [family, own] of groupBy(runs, (run) => run.family)) {
    // Without two values at the same other settings, a line would credit the key with their effect.
    if (![...groupBy(own, others).values()].some((same) => new Set(same.map(xOf)).size > 1)) continue;
    const at = groupBy(own, xOf);
    const x = order.filter((value) => at.has(value));
    const y = x.map((v) => at.get(v).reduce((sum, run) => sum + run.values[k], 0) / at.get(v).length);
    const line = { color: markerOf(campaign, family).color, width: 2 };
    lines.push({ mode: "lines", x, y, line, legendgroup: family, showlegend: false, hoverinfo: "skip" });
  }
  const kind = numeric ? { type: "linear" } : { type: "category", categoryarray: order };
  return draw(byId("sweep"), {
    data: [...lines, ...dots(campaign, runs, xOf, (run) => run.values[k])],
    layout: layoutOf({
      height: 380,
      hovermode: "closest",
      xaxis: axis(key, kind),
      yaxis: axis(campaign.kpis[k].title),
    }),
    table: [
      ["run", "scenario", key, campaign.kpis[k].name],
      ...runs.map((run) => [run.label, run.scenario, run.swept[key], run.values[k]]),
    ],
  });
}

function drawSeeds(campaign) {
  const k = chosen("seed-kpi");
  const runs = campaign.runs.filter((run) => "seed" in run.swept && run.values[k] !== null);
  const setting = (run) => {
    const others = Object.entries(run.swept).filter(([key]) => key !== "seed");
    return [run.family, ...others.map(([key, value]) => `${key}=${value}`)].join(" ");
  };
  const all = [...groupBy(runs, setting)];
  const groups = all.slice(0, Number(byId("seed-note").dataset.most));
  byId("seed-note").textContent =
    groups.length < all.length ? `${groups.length} of ${all.length} settings are drawn; the CSV has all.` : "";
  const data = groups.map(([, own], row) => ({
    type: "box",
    orientation: "h",
    y0: row,
    x: own.map((run) => run.values[k]),
    text: own.map((run) => plain(run.label)),
    hoveron: "points",
    hovertemplate: "%{text}<br>%{x:.5~g}<extra></extra>",
    boxpoints: "all",
    pointpos: 0,
    jitter: 0,
    width: 0.4,
    line: { width: 1 },
    marker: { ...markerOf(campaign, own[0].family), size: 6 },
  }));
  // Above its box, a long name takes no width from the plot.
  const annotations = groups.map(([name], row) => ({
    text: plain(name), x: 0, xref: "paper", xanchor: "left", y: row - 0.2, yanchor: "bottom", showarrow: false,
  }));
  return draw(byId("seeds"), {
    data,
    layout: layoutOf({
      height: 90 + 44 * groups.length,
      hovermode: "closest",
      showlegend: false,
      annotations,
      xaxis: axis(campaign.kpis[k].title),
      yaxis: { visible: false, range: [groups.length - 0.5, -0.8], fixedrange: true },
    }),
    table: [
      ["setting", "seed", campaign.kpis[k].name],
      ...runs.map((run) => [setting(run), run.swept.seed, run.values[k]]),
    ],
  });
}

function drawTradeOff(campaign) {
  const [x, y] = [chosen("trade-x"), chosen("trade-y")];
  const [sx, sy] = ["better-x", "better-y"].map((id) => [0, 1, -1][chosen(id)]);
  const runs = campaign.runs.filter((run) => run.values[x] !== null && run.values[y] !== null);
  const [xOf, yOf] = [x, y].map((k) => (run) => run.values[k]);
  const beats = (a, b) => {
    const [dx, dy] = [sx * (xOf(a) - xOf(b)), sy * (yOf(a) - yOf(b))];
    return dx <= 0 && dy <= 0 && (dx < 0 || dy < 0);
  };
  const front = sx && sy ? runs.filter((run) => !runs.some((other) => beats(other, run))) : [];
  const data = dots(campaign, runs, xOf, yOf);
  if (front.length) {
    const marker = { symbol: "circle-open", size: 17, color: "#1f2933" };
    const [name, hoverinfo] = ["non-dominated", "skip"];
    data.push({ mode: "markers", name, x: front.map(xOf), y: front.map(yOf), marker, hoverinfo });
  }
  return draw(byId("trade"), {
    data,
    layout: layoutOf({
      height: 420,
      hovermode: "closest",
      xaxis: axis(campaign.kpis[x].title),
      yaxis: axis(campaign.kpis[y].title),
    }),
    table: [
      ["run", campaign.kpis[x].name, campaign.kpis[y].name, "non_dominated"],
      ...runs.map((run) => [run.label, xOf(run), yOf(run), sx && sy ? +front.includes(run) : null]),
    ],
  });
}

async function drawCampaign() {
  if (!byId("campaign")) return;
  const campaign = stored("kpi-data");
  campaign.families = [...new Set(campaign.runs.map((run) => run.family))];
  await follow(["sweep-kpi", "sweep-key"], () => drawSweep(campaign));
  await follow(["seed-kpi"], () => drawSeeds(campaign));
  for (const side of ["x", "y"]) {
    follow([`trade-${side}`], () => {
      const { better } = campaign.kpis[chosen(`trade-${side}`)];
      byId(`better-${side}`).selectedIndex = DIRECTIONS.indexOf(better);
    });
  }
  await follow(["trade-x", "trade-y", "better-x", "better-y"], () => drawTradeOff(campaign));
}
