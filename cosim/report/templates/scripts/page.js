(async () => {
  offerTables();
  await drawCampaign();
  await drawForecasts();
  for (const source of document.querySelectorAll(".plot + script")) {
    await draw(source.previousElementSibling, JSON.parse(source.textContent));
  }
  await drawSchedules();
  await drawDistrict();
  await drawPipes();
  document.body.dataset.drawn = "yes";
})();
