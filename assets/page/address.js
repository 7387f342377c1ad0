// The tab's icon, its history, and the question before work that is not kept is left.

for (const icon of document.querySelectorAll("link[rel~='icon']")) {
  const wearMark = () => icon.getAttribute("href") === kronsep.mark || (icon.href = kronsep.mark);
  new MutationObserver(wearMark).observe(icon, {attributes: true});
  wearMark();
}

// Naming the open work in the address is no new step for the Back button.
const push = history.pushState.bind(history);
const place = (address) => {
  const url = new URL(address, location.href);
  for (const name of ["work", "example"]) url.searchParams.delete(name);
  return url.href;
};
history.pushState = (state, title, address) =>
  place(address) === place(location.href)
    ? history.replaceState(state, title, address)
    : push(state, title, address);

addEventListener("beforeunload", (event) => {
  if (document.querySelector("[class*='st-key-work-at-risk']")) event.preventDefault();
});
