import type { SetAsideCause } from "../link/ticket.ts";
import type { Change } from "../network/changes.ts";
import type { Ranges } from "../ranges.ts";
import type { RefusalCode } from "../refusal.ts";
import type { SpendRecord } from "../signing/intent.ts";
import type { Overlay } from "../signing/policy.ts";

/** Bytes of one batch. */
export type Span = readonly [batch: string, start: number, end: number];

/** Everything that goes on the record. No event holds key, or anything derived from key. */
export type JournalEvent =
  | { type: "network_applied"; revision: number; operator: string; changes: Change[] }
  | { type: "token_created"; name: string; role: string; operator: string }
  | { type: "token_revoked"; name: string; operator: string }
  | { type: "backup_restored"; operator: string }
  | { type: "storage_key_made"; epoch: number }
  | { type: "storage_keys_destroyed"; epochs: number[] }
  | { type: "rotation_asked"; operator: string }
  | { type: "key_dropped"; object: string; cause: "behind" | "destroyed" }
  | { type: "bridge_connected"; fingerprint: string }
  | { type: "bridge_disconnected"; reason: string }
  | { type: "source_fault"; link: string; fault: string | null }
  | { type: "block_confirmed"; link: string; block: number; ranges: Ranges }
  | { type: "key_set_aside"; link: string; cause: SetAsideCause; lengthBytes: number; origin: string }
  | { type: "grant_sent" | "grant_received"; link: string; number: number; ranges: Ranges }
  | { type: "relay_sent" | "relay_received"; link: string; batch: string; ranges: Ranges }
  | { type: "relay_refused"; link: string; reason: string }
  | { type: "link_key_burned"; link: string; ranges: Ranges; reason: string }
  | { type: "policy_refused"; subject: string; code: RefusalCode; reason: string }
  | { type: "batch_deposited"; batch: string; master: string; lengthBytes: number }
  | { type: "batch_abandoned"; batch: string; master: string; reason: string }
  | { type: "keys_issued" | "keys_drawn"; master: string; targets: string[]; count: number; spans: Span[] }
  | { type: "keys_redeemed" | "keys_voided"; master: string; target: string; count: number; spans: Span[] }
  | { type: "batch_expired"; batch: string; master: string; held: "outbox" | "inbox"; lengthBytes: number }
  | {
      type: "keys_received" | "keys_handed_over";
      peer: string;
      master: string;
      targets: string[];
      count: number;
    }
  | { type: "transfer_failed"; peer: string; master: string; count: number; reason: string }
  | { type: "void_begun"; peer: string; master: string; count: number }
  | SigningEvent
  | (SealFacts & { type: "seal_released"; ids: string[] })
  | (SealFacts & { type: "seal_refused"; error: string; count: number })
  | { type: "seal_switched"; scope: string; enabled: boolean; operator: string };

/** As much of a request for Seal keys as was understood. `user` is set once its signature has verified. */
export interface SealFacts {
  readonly requestId?: string;
  readonly packageId?: string;
  /** If a later version was called. */
  readonly calledId?: string;
  readonly client?: string;
  readonly user?: string;
  readonly isHex?: boolean;
}

/** One request to sign. `digest` is the SHA-256 of the transaction. */
export interface SignRequestFacts {
  readonly label: string;
  readonly chain: string;
  readonly requestId: string;
  readonly digest: string;
}

type SigningEvent =
  | (SignRequestFacts & {
      type: "sign_charged";
      client: string;
      chainId: string;
      calls: string[];
      uncapped: string[];
      spends: SpendRecord[];
    })
  | (SignRequestFacts & { type: "signed"; signatureDigest: string; tookMs: number })
  | (SignRequestFacts & { type: "sign_replayed" })
  | (SignRequestFacts & { type: "sign_refused"; code: string; reason: string })
  | (SignRequestFacts & { type: "sign_failed"; code: string; reason: string; refunded: boolean })
  | { type: "signing_key_learned"; label: string; address: string }
  | { type: "signing_key_held"; label: string; reason: string }
  | { type: "signing_key_released"; label: string; operator: string }
  | { type: "signing_key_switched"; label: string; enabled: boolean; operator: string }
  | { type: "overlay_changed"; label: string; overlay: Overlay | null; operator: string }
  | { type: "pair_requested"; client: string; label: string | null; chain: string | null }
  | { type: "pair_rejected" | "pair_allocation_failed"; client: string; operator: string }
  | {
      type: "pair_approved" | "pair_revoked";
      client: string;
      label: string;
      pairing: string;
      operator: string;
    };

/** An event as the acting object commits it. */
export type Entry = JournalEvent & { at: number };
