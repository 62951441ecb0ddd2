import type { Handlers } from "../../core/calls.ts";
import { DEPLOYMENT_JOURNAL } from "../../core/journal/messages.ts";
import { exactly } from "../../core/keys/allotment.ts";
import { endOf, farEndOf, type Link, type LinkEnd } from "../../core/link/link.ts";
import type { Leg, NEIGHBOUR_METHODS, Survey } from "../../core/neighbour/protocol.ts";
import type { Neighbour, Network } from "../../core/network/network.ts";
import { transitQuotas } from "../../core/policy/sharing.ts";
import { isRefusal, quote, type Refusal, refuse } from "../../core/refusal.ts";
import type { RelayMessage } from "../../core/relay/message.ts";
import { disputed } from "../../core/routing/atlas.ts";
import { entryObstacle, errandObstacle, type Passage } from "../../core/routing/obstacles.ts";
import { counterOf, poolAt, type Subject } from "../../durable-objects/addresses.ts";
import type { Env } from "../../durable-objects/env.ts";
import { metered } from "../../durable-objects/policy-counter/metered.ts";
import { remoteSae, tradeTables } from "../../durable-objects/routes/client.ts";
import { carry } from "../../durable-objects/transit/carrier.ts";
import { sendErrand } from "../../durable-objects/transit/errands.ts";
import { surveyPath } from "../../durable-objects/transit/survey.ts";

/** All that a neighbour can reach: its own links, the SAEs on its list, and its transit quota. */
export class Border {
  readonly #env: Env;
  readonly #network: Network;
  readonly #neighbour: Neighbour;
  readonly #subject: Subject;

  constructor(env: Env, network: Network, neighbour: Neighbour) {
    this.#env = env;
    this.#network = network;
    this.#neighbour = neighbour;
    this.#subject = { kind: "neighbour", name: neighbour.name, node: DEPLOYMENT_JOURNAL };
  }

  handlers(): Handlers<typeof NEIGHBOUR_METHODS> {
    const env = this.#env;
    return {
      advertise: (table) => tradeTables(env, this.#neighbour.name, table),
      sync: ({ link, request }) => this.#atEndOf(link, (end) => poolAt(env, end).sync(end, request)),
      standing: ({ link }) => this.#atEndOf(link, (end) => poolAt(env, end).standing(end)),
      nudge: ({ link }) => this.#atEndOf(link, (end) => poolAt(env, end).nudge(end)),
      grant: ({ link, request }) => this.#atEndOf(link, (end) => poolAt(env, end).grant(end, request)),
      grantable: ({ link, claim }) => this.#atEndOf(link, (end) => poolAt(env, end).grantable(end, claim)),
      survey: (survey) => this.#survey(survey),
      relay: ({ message, timeoutMs }) => this.#relay(message, timeoutMs),
      errand: (errand) => {
        const obstacle = errandObstacle(this.#network, this.#neighbour, errand);
        return obstacle ? this.note(obstacle) : sendErrand(env, errand, this.#neighbour.name);
      },
    };
  }

  async note(refusal: Refusal): Promise<Refusal> {
    await counterOf(this.#env, this.#subject).noteRefusal(this.#subject, refusal);
    return refusal;
  }

  async #atEndOf<T>(link: Link, ask: (end: LinkEnd) => Promise<T>): Promise<T | Refusal> {
    const theirs = link.ends.find((node) => this.#neighbour.nodes.includes(node));
    const end = theirs !== undefined && farEndOf(endOf(link, theirs));
    if (end && this.#network.has(end)) return ask(end);
    return refuse("no_path", `the neighbour has no link ${quote(link.name)} with these ends, in this order`);
  }

  async #obstacle(passage: Passage): Promise<Refusal | undefined> {
    const obstacle = entryObstacle(this.#network, this.#neighbour, passage);
    if (obstacle) return obstacle;
    const master = await remoteSae(this.#env, this.#network, passage.master.id);
    return master?.disputed ? disputed(master) : undefined;
  }

  /** A batch that ends at the border node uses only the link that both sides own. */
  #quotasFor({ path, hop }: Passage): ReturnType<typeof transitQuotas> {
    return hop + 1 < path.length ? transitQuotas(this.#neighbour) : [];
  }

  async #survey(survey: Survey): Promise<Leg[] | Refusal> {
    const quotas = this.#quotasFor(survey);
    const counter = counterOf(this.#env, this.#subject);
    const allowed =
      (await this.#obstacle(survey)) ??
      (quotas.length > 0
        ? await counter.allowance(this.#subject, quotas, survey.neededBytes || 1)
        : Infinity);
    if (isRefusal(allowed)) return survey.neededBytes > 0 ? this.note(allowed) : allowed;
    const legs = await surveyPath(this.#env, this.#network, { ...survey, hop: survey.hop + 1 });
    if (isRefusal(legs)) return legs;
    return legs.map((leg) => ({ ...leg, stockBytes: Math.min(leg.stockBytes, allowed + leg.overheadBytes) }));
  }

  async #relay(message: RelayMessage, timeoutMs: number): Promise<Uint8Array | Refusal> {
    const { batch, path, hop } = message;
    const passage = { ...batch.series, path, hop };
    const obstacle = await this.#obstacle(passage);
    if (obstacle) return this.note(obstacle);
    // Nothing is given back: a batch that fails further on has burned this deployment's pads.
    return metered(
      this.#env,
      this.#subject,
      this.#quotasFor(passage),
      exactly(batch.lengthBytes),
      () => carry(this.#env, this.#network, message, timeoutMs),
      () => batch.lengthBytes,
    );
  }
}
