(async () => {
  offerTables();
  await drawCampaign();
  for (const source of document.querySelectorAll(".plot + script")) {
    await draw(source.previousElementSibling, JSON.parse(source.textContent));
  }
  await drawSchedules();
  await drawDistrict();
  document.body.dataset.drawn = "yes";
})();
