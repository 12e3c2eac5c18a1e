const byId = (id) => document.getElementById(id);
const stored = (id) => JSON.parse(byId(id).textContent);
const chosen = (id) => byId(id).selectedIndex;
const style = stored("style");

// As cosim.report.plots.plain, and back.
const ENTITIES = [["&", "&amp;"], ["<", "&lt;"], [">", "&gt;"], ["%", "&#37;"]];
const plain = (text) => ENTITIES.reduce((t, [a, b]) => t.replaceAll(a, b), String(text));
const unplain = (text) => ENTITIES.reduceRight((t, [a, b]) => t.replaceAll(b, a), text);

const axis = (title, more) => ({
  ...style.axis,
  title: { ...style.axis.title, text: plain(title) },
  ...more,
});
const layoutOf = (more) => ({ ...structuredClone(style.layout), ...more });

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

// `table` is what the CSV button gives; without it, the points of each line.
function draw(plot, { data, layout, table }) {
  const figure = plot.parentElement;
  if (!figure.querySelector(":scope > button")) {
    const button = document.createElement("button");
    figure.prepend(Object.assign(button, { textContent: "CSV", title: "Download what is plotted" }));
  }
  figure.firstElementChild.onclick = () =>
    download(plot.id || plot.closest("section").id, table ?? seriesTable({ data, layout }));
  plot.style.height = `${layout.height}px`;
  // The buttons are listed, so that none that uploads a plot can appear.
  return Plotly.newPlot(plot, data, layout, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "resetScale2d"]],
  });
}

// Replaces the figures in `holder`. All are placed before any is drawn, so each knows its width.
function drawAll(holder, figures) {
  const old = [...holder.children];
  const plots = figures.map(({ title, detail }) => {
    const figure = holder.appendChild(document.createElement("figure"));
    figure.innerHTML = '<figcaption><small></small></figcaption><div class="plot"></div>';
    figure.querySelector("small").textContent = detail;
    figure.firstChild.prepend(title);
    return figure.lastChild;
  });
  for (const figure of old) {
    Plotly.purge(figure.querySelector(".plot"));
    figure.remove();
  }
  return Promise.all(plots.map((plot, i) => draw(plot, figures[i])));
}

// Draws now, and again when one of the menus changes.
function follow(menus, redraw) {
  if (!byId(menus[0])) return;
  for (const id of menus) byId(id).addEventListener("change", redraw);
  return redraw();
}
