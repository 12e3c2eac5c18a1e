(async () => {
  for (const plot of document.querySelectorAll(".plot")) {
    const { data, layout } = JSON.parse(plot.nextElementSibling.textContent);
    plot.style.height = `${layout.height}px`;
    // The buttons are listed, so that none that uploads a plot can appear.
    await Plotly.newPlot(plot, data, layout, {
      responsive: true,
      displaylogo: false,
      modeBarButtons: [["toImage", "resetScale2d"]],
    });
  }
  document.body.dataset.drawn = "yes";
})();
