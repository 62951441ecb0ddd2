import { randomInt } from "node:crypto";
import { DIRECTORY_CACHE_MS } from "../../core/limits.ts";
import type { Network } from "../../core/network/network.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { Pool } from "../../core/signing/messages.ts";
import { pickByBalance, type Wish } from "../../core/signing/pairing.ts";
import type { ConfiguredKey } from "../../core/signing/schema.ts";
import { counterOf, keySubject } from "../addresses.ts";
import type { Env } from "../env.ts";
import { hsmOffline } from "../policy-counter/signing/key-state.ts";
import { balanceOf } from "./balances.ts";
import type { Holders } from "./holders.ts";

interface Standing {
  readonly key: ConfiguredKey;
  readonly isEnabled: boolean;
  readonly address: string | null;
}

/** Which keys are free, and which of them a request gets. */
export class Allocator {
  readonly #env: Env;
  readonly #holders: Holders;
  /** So that anonymous callers cannot keep the keys' counters busy. */
  #known: { revision: number; at: number; standings: Promise<Standing[]> } | undefined;

  constructor(env: Env, holders: Holders) {
    this.#env = env;
    this.#holders = holders;
  }

  forget(): void {
    this.#known = undefined;
  }

  async pool(network: Network): Promise<Required<Pool>> {
    const standings = await this.#standings(network);
    const chains = [...Map.groupBy(standings, ({ key }) => key.chain)].map(([chain, all]) => {
      const paired = all.filter(({ key }) => this.#holders.of(key.label)).length;
      const allocatable = all.filter((standing) => this.#isFree(standing)).length;
      const reserved = all.length - paired - allocatable;
      return [
        chain,
        { configured: all.length, allocatable, paired, reserved, can_allocate: allocatable > 0 },
      ];
    });
    const keys = standings.map(({ key: { label, chain, allocatable }, address }) => ({
      label,
      chain,
      allocatable,
      address,
    }));
    return { chains: Object.fromEntries(chains), keys };
  }

  /** A key that is asked for by its label need not be allocatable or enabled. */
  async candidates(network: Network, { label, chain }: Wish): Promise<Standing[] | Refusal> {
    if (label !== null) {
      const key = network.keys.get(label);
      if (!key)
        return { ...refuse("bad_request", `unknown key label ${quote(label)}`), cause: "unknown_label" };
      if (this.#holders.of(label))
        return { ...refuse("bad_request", `key ${label} is already paired`), cause: "already_paired" };
      return [{ key, isEnabled: true, address: null }];
    }
    const free = (await this.#standings(network)).filter(
      (standing) => standing.key.chain === chain && this.#isFree(standing),
    );
    return free.length > 0
      ? free
      : { ...refuse("conflict", `no allocatable keys for chain ${chain}`), cause: "no_keys" };
  }

  async choose(network: Network, wish: Wish): Promise<ConfiguredKey | Refusal> {
    this.forget();
    const candidates = await this.candidates(network, wish);
    if (isRefusal(candidates)) return candidates;
    const { pick, asset } = wish;
    if (candidates.length === 1 || !asset || !pick || pick === "random") {
      return (candidates[randomInt(candidates.length)] as Standing).key;
    }
    const balances = await Promise.all(
      candidates.map(async ({ key, address }) => {
        if (address === null) return hsmOffline(`the address of ${quote(key.label)} is not known yet`);
        const balance = await balanceOf(network.file.pairing.balance, key.chain, address, asset);
        return isRefusal(balance) ? balance : { ...key, balance };
      }),
    );
    return (
      balances.find(isRefusal) ??
      (pickByBalance(balances as (ConfiguredKey & { balance: bigint })[], pick) as ConfiguredKey)
    );
  }

  #isFree({ key, isEnabled }: Standing): boolean {
    return key.allocatable && isEnabled && !this.#holders.of(key.label);
  }

  #standings({ revision, keys }: Network): Promise<Standing[]> {
    const known = this.#known;
    if (known?.revision === revision && Math.abs(Date.now() - known.at) < DIRECTORY_CACHE_MS)
      return known.standings;
    const standings = Promise.all(
      [...keys.values()].map(async (key) => {
        const snapshot = await counterOf(this.#env, keySubject(key)).snapshot(keySubject(key), revision);
        if (isRefusal(snapshot)) return { key, isEnabled: false, address: null };
        return { key, isEnabled: snapshot.effective_enabled, address: snapshot.address };
      }),
    );
    this.#known = { revision, at: Date.now(), standings };
    return standings;
  }
}
