// The bearer token: asked for when the service wants one, and kept for this tab only.

const KEY = "tailgate-token";
const dialog = document.querySelector("#token-dialog");
const opener = document.querySelector("#token-button");
const form = dialog.querySelector("form");
let hasAsked = false;

export const token = () => sessionStorage.getItem(KEY);

function open(isWrong) {
  opener.hidden = false;
  dialog.querySelector("#token-fault").hidden = !isWrong;
  form.elements.forget.hidden = !token();
  form.reset();
  if (!dialog.open) dialog.showModal();
}

/** Asks once for each token tried, so that polling does not reopen a dialog that was closed. */
export function askForToken() {
  if (!hasAsked) open(Boolean(token()));
  hasAsked = true;
}

export function whenTokenChanges(listener) {
  opener.hidden = !token();
  opener.addEventListener("click", () => open(false));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    sessionStorage.setItem(KEY, form.elements.token.value.trim());
    hasAsked = false;
    form.reset();
    dialog.close();
    listener();
  });
  form.elements.forget.addEventListener("click", () => {
    sessionStorage.removeItem(KEY);
    location.reload();
  });
}
