function drawLeads(signals) {
  const measure = byId("lead-measure").selectedOptions[0].textContent;
  const relative = measure === "NRMSD";
  const scaled = (value) => (relative && value !== null ? +(100 * value).toPrecision(4) : value);
  const figures = signals.map(({ name, unit, lines }) => ({
    title: name,
    detail: "",
    data: lines.map((line) => ({
      mode: line.lead_h.length > 1 ? "lines" : "markers",
      name: plain(line.label),
      x: line.lead_h,
      y: line[measure.toLowerCase()].map(scaled),
      line: line.style,
    })),
    layout: layoutOf({
      height: 240,
      showlegend: false,
      xaxis: axis("Lead time (h)"),
      yaxis: axis(relative || unit ? `${measure} (${relative ? "%" : unit})` : measure, { rangemode: "tozero" }),
    }),
  }));
  return drawAll(byId("leads"), figures);
}

function drawValueCurve(points, kpi) {
  const a = chosen("value-axis");
  const title = `NRMSD (%), ${byId("value-axis").selectedOptions[0].textContent}`;
  const placed = points.filter((point) => (point.swept || !point.signal) && point.errors[a] !== null);
  const trace = (name, own, more) => ({
    name: plain(name),
    x: own.map((point) => point.errors[a]),
    y: own.map((point) => point.value),
    text: own.map((point) => plain(point.name)),
    hovertemplate: "%{text}<br>%{x:.3~g} %, %{y:.5~g}<extra></extra>",
    ...more,
  });
  const swept = placed.filter((point) => point.swept).sort((p, q) => p.errors[a] - q.errors[a]);
  const [grey, ...colours] = style.colours;
  const real = placed.filter((point) => !point.swept).map((point, n) =>
    trace(point.name, [point], {
      mode: "markers",
      marker: { color: colours[n % colours.length], symbol: "diamond", size: 12 },
    }),
  );
  return draw(byId("value-curve"), {
    data: [trace("perfect to noisy", swept, { mode: "lines+markers", line: { color: grey } }), ...real],
    layout: layoutOf({ height: 380, hovermode: "closest", xaxis: axis(title), yaxis: axis(kpi.title) }),
    table: [["forecasts", title, kpi.name], ...placed.map((point) => [point.name, point.errors[a], point.value])],
  });
}

function drawValueBySignal(points, kpi) {
  const base = points.find((point) => points.some((other) => other.base === point.run));
  const bars = base ? points.filter((point) => point.signal) : [];
  const change = (point) => point.value - base.value;
  const title = base ? `${kpi.title}: change against ${base.name}` : "The runs for this have not finished";
  return draw(byId("value-signals"), {
    data: [{
      type: "bar",
      orientation: "h",
      y: bars.map((point) => plain(point.signal)),
      x: bars.map(change),
      texttemplate: "%{x:+.3~g}",
      cliponaxis: false,
      hoverinfo: "skip",
      marker: { color: bars.map((point) => style.colours[point.swept ? 0 : 2]) },
    }],
    layout: layoutOf({
      height: Math.max(380, 90 + 24 * bars.length),
      margin: { ...style.layout.margin, r: 48 },
      showlegend: false,
      xaxis: axis(title),
      yaxis: axis("", { type: "category", autorange: "reversed", ticksuffix: " " }),
    }),
    table: [["perfect", kpi.name, "change"], ...bars.map((point) => [point.signal, point.value, change(point)])],
  });
}

async function drawForecasts() {
  await follow(["lead-measure"], () => drawLeads(stored("lead-data")));
  await follow(["value-kpi", "value-axis", "value-setting"], async () => {
    const [{ kpis, runs }, k] = [stored("kpi-data"), chosen("value-kpi")];
    const points = stored("value-data")[chosen("value-setting")]
      .map((point) => ({ ...point, value: runs[point.run].values[k] }))
      .filter((point) => point.value !== null);
    await drawValueCurve(points, kpis[k]);
    await drawValueBySignal(points, kpis[k]);
  });
}
