import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

/**
 * @typedef {{claim: string, sha256: string, below_ver?: number, issued_before?: number, until: number}} Entry
 * @typedef {{cursor: string, reset: boolean, more: boolean, revocations: Entry[]}} Page
 * @typedef {import("jose").JWTPayload} Claims
 */

const KINDS = new Set(["sid", "jti", "kid", "sub", "client_id"]);
const WAIT_SECONDS = 10;
const PAUSE_MS = 500;

/**
 * Reads the issuer's revocation feed to its end, then follows it in the background.
 * While the issuer is away, the function that it returns answers from what it knows.
 *
 * @param {string} issuer
 * @param {() => void} onKeyRevoked Called for each page of the feed that revokes a key.
 * @returns {Promise<(claims: Claims, kid: string | undefined) => boolean>} Tells whether a verified token is revoked.
 */
export async function followRevocations(issuer, onKeyRevoked) {
  /** @type {Map<string, {below: number, until: number}>} */
  const known = new Map();
  let cursor = "";

  /** @param {number} wait Seconds for which the issuer may hold the request. */
  async function read(wait) {
    const url = `${issuer.replace(/\/$/, "")}/oauth/revocations?after=${encodeURIComponent(cursor)}&wait=${wait}`;
    const response = await fetch(url, { signal: AbortSignal.timeout((wait + 5) * 1000) });
    const body = await response.text();
    if (!response.ok) throw new Error(`${url} answered ${response.status}`);
    /** @type {Page} */
    const page = JSON.parse(body);
    // A reset clears nothing: a store that was restored must not bring a token back.
    for (const { claim, sha256, below_ver, issued_before, until } of page.revocations) {
      if (!KINDS.has(claim)) continue;
      const key = `${claim} ${sha256}`;
      const old = known.get(key) ?? { below: 0, until: 0 };
      known.set(key, { below: Math.max(old.below, below_ver ?? issued_before ?? 0), until: Math.max(old.until, until) });
    }
    cursor = page.cursor;
    if (page.revocations.some((entry) => entry.claim === "kid")) onKeyRevoked();
    return page;
  }

  async function follow() {
    for (;;) {
      const asked = performance.now();
      try {
        const page = await read(WAIT_SECONDS);
        // An issuer with too many waiting callers answers at once.
        const idle = !page.more && (page.reset || page.revocations.length === 0);
        if (idle && performance.now() - asked < PAUSE_MS) await sleep(PAUSE_MS);
      } catch (error) {
        console.warn(`following revocations: ${error}`);
        await sleep(PAUSE_MS);
      }
    }
  }

  function forget() {
    const now = Date.now() / 1000;
    for (const [key, { until }] of known) if (until < now) known.delete(key);
  }

  /**
   * @param {string} claim
   * @param {unknown} value
   */
  function find(claim, value) {
    return typeof value === "string" ? known.get(`${claim} ${createHash("sha256").update(value).digest("base64url")}`) : undefined;
  }

  while ((await read(0)).more);
  void follow();
  setInterval(forget, 60_000).unref();

  return (claims, kid) =>
    Boolean(find("kid", kid) ?? find("jti", claims.jti) ?? find("sid", claims.sid)) ||
    Number(claims.ver ?? 0) < (find("sub", claims.sub)?.below ?? 0) ||
    (claims.iat ?? 0) < (find("client_id", claims.client_id)?.below ?? 0);
}
