function rasterFigure({ rows, names, step_h, start, detail, colour }) {
  const z = rows.map((row) => [...row].map((mark) => (mark === "-" ? null : Number(mark))));
  const title = `Hours from ${start}`;
  const span_h = z[0].length * step_h;
  return {
    title: "Schedule",
    detail: `Coloured is on. ${detail}`,
    data: [
      {
        type: "heatmap",
        z,
        x0: step_h / 2,
        dx: step_h,
        y: names.map(plain),
        zmin: 0,
        zmax: 1,
        colorscale: [[0, "#f1f3f5"], [1, colour]],
        showscale: false,
        ygap: names.length <= 40 ? 2 : 0,
        hoverongaps: false,
        hovertemplate: "%{y} at %{x:.2f} h: %{z}<extra></extra>",
      },
    ],
    layout: layoutOf({
      height: Math.max(320, 70 + 3 * names.length),
      showlegend: false,
      hovermode: "closest",
      xaxis: axis(title, { showgrid: false, dtick: span_h > 48 && span_h <= 360 ? 24 : undefined }),
      yaxis: axis("Building", { type: "category", autorange: "reversed", showgrid: false }),
    }),
    table: [[title, ...names], ...z[0].map((_, step) => [step * step_h, ...z.map((row) => row[step])])],
  };
}

function lengthFigure({ lengths, step_h, colour }) {
  const x = lengths.map(([steps]) => steps * step_h);
  const y = lengths.map(([, count]) => count);
  const total = y.reduce((a, b) => a + b, 0);
  return {
    title: "Run lengths",
    detail: `${total} spells with a known start and end, in all buildings and the whole run`,
    data: [{ type: "bar", name: "Spells", x, y, width: 0.85 * step_h, marker: { color: colour } }],
    layout: layoutOf({
      showlegend: false,
      xaxis: axis("Time on without a break (h)", { rangemode: "tozero" }),
      yaxis: axis("Count", { rangemode: "tozero" }),
    }),
  };
}

async function drawSchedules() {
  for (const holder of document.querySelectorAll(".schedule")) {
    const views = stored(`${holder.id}-data`);
    await follow([`${holder.id}-run`], () => {
      const view = views[chosen(`${holder.id}-run`)];
      return drawAll(holder, [rasterFigure(view), lengthFigure(view)]);
    });
  }
}
