// A double click acts once on any widget whose key starts with "once-". The page may be redrawn
// between the two clicks, and the second would then reach the next proposal or the next ring.
for (const type of ["mousedown", "mouseup", "click"]) {
  document.addEventListener(type, (event) => {
    if (event.detail > 1 && event.target.closest?.('[class*="st-key-once-"]')) {
      event.stopImmediatePropagation();
      event.preventDefault();
    }
  }, true);
}
