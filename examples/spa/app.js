import { AuthError, createClient } from "keyturn/client.js";

/** @typedef {{username: string, email: string, name: string}} Account */
/** @typedef {{device: string, user_agent: string, address: string, created_at: string, current: boolean}} Device */

const routes = import.meta.resolve("keyturn/");

// Add your own APIs to origins: auth.fetch sends the token nowhere else.
const auth = createClient({ origins: [routes], onChange: (signedIn) => attempt(() => render(signedIn)) });

/** @param {string} id */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const form = /** @type {HTMLFormElement} */ (element("login"));

/**
 * Runs an action, and shows why it failed.
 * @param {() => Promise<unknown>} action
 */
async function attempt(action) {
  element("problem").textContent = "";
  try {
    await action();
  } catch (error) {
    console.error(error);
    element("problem").textContent =
      error instanceof AuthError ? error.message : `The issuer is out of reach, or does not list the origin ${location.origin}.`;
  }
}

/** @param {string} route */
async function get(route) {
  const response = await auth.fetch(routes + route);
  if (!response.ok) throw new AuthError(response, await response.json());
  return response.json();
}

/** @param {Device} device */
function row(device) {
  const item = document.createElement("li");
  const detail = document.createElement("small");
  detail.textContent = `${device.address}, since ${new Date(device.created_at).toLocaleString()}`;
  item.append(device.device || device.user_agent || "Unknown device", device.current ? " (this one)" : "", detail);
  return item;
}

let renders = 0;

/** @param {boolean} signedIn */
async function render(signedIn) {
  const turn = ++renders;
  element("waiting").hidden = true;
  element("account").hidden = !signedIn;
  form.hidden = signedIn;
  if (!signedIn) {
    for (const id of ["name", "email", "devices"]) element(id).replaceChildren();
    return;
  }
  /** @type {[Account, {sessions: Device[]}]} */
  const [me, { sessions }] = await Promise.all([get("me"), get("sessions")]);
  if (turn !== renders) return; // the session may have ended meanwhile
  element("name").textContent = me.name || me.username || me.email;
  element("email").textContent = me.email;
  element("devices").replaceChildren(...sessions.map(row));
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const fields = new FormData(form);
  attempt(async () => {
    await auth.login(String(fields.get("username")), String(fields.get("password")), { device: "Example app" });
    form.reset();
  });
});
element("logout").addEventListener("click", () => attempt(auth.logout));
element("update").addEventListener("click", () => attempt(() => render(true)));

// A restored session arrives through onChange, even after a fault, so until then the form is the way in.
attempt(() => auth.restore().finally(() => renders === 0 && render(false)));
