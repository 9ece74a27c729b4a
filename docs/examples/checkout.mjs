// A checkout through the gateway, for Node 18 or later:  node checkout.mjs concert 2
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

const gateway = process.env.SELLTHROUGH_GATEWAY ?? "http://127.0.0.1:8080";

// Sending the same body with the same key again is always safe.
async function post(path, body, key) {
  const headers = { Authorization: `Bearer ${process.env.SELLTHROUGH_TOKEN}`, "Idempotency-Key": key };
  for (let tries = 0; tries < 10; tries++) {
    const request = { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(20_000) };
    const [status, answer] = await fetch(gateway + path, request)
      .then(async (response) => [response.status, await response.json()])
      .catch(() => [503]);
    if (status === 200) return answer;
    if (status < 500 && ![408, 429].includes(status)) throw new Error(answer.detail);
    await sleep(1000);
  }
  throw new Error("not known yet; try again later with the same key");
}

// These stand in for your payment provider.
const charge = async (total, currency, paymentKey) => true;
const refund = async (paymentKey) => {};

// `attempt` names one press of the pay button.
async function checkOut({ product_id, arrival_id }, quantity, attempt) {
  const send = (action) => post("/v1/purchases", { product_id, arrival_id, action, quantity }, attempt);
  const cart = await send("reserve");
  if (cart.status !== "reserved") return cart;
  const paymentKey = `${product_id}/${arrival_id}/${attempt}`;
  if (!(await charge(cart.total, cart.currency, paymentKey))) return send("decline");
  const order = await send("buy");
  if (order.status !== "confirmed") await refund(paymentKey);
  return order;
}

const [product_id, quantity] = process.argv.slice(2);
const offer = await post("/v1/offers", { product_id }, randomUUID());
console.log(JSON.stringify(offer.status === "offered" ? await checkOut(offer, Number(quantity), randomUUID()) : offer));
