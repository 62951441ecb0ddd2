import type * as z from "zod";
import * as admin from "./admin/contracts.ts";
import type { Contract } from "./contract.ts";
import * as etsi014 from "./etsi014/contracts.ts";
import * as etsi020 from "./etsi020/contracts.ts";
import * as neighbour from "./neighbour/contracts.ts";
import * as seal from "./seal/contracts.ts";
import * as service from "./service/contracts.ts";
import * as signing from "./signing/contracts.ts";

/** Every route, by the API that it belongs to. */
export const CONTRACTS: Record<string, Contract[]> = {
  "ETSI 014": Object.values(etsi014.contracts),
  "ETSI 020": Object.values(etsi020.contracts),
  Signing: Object.values(signing.contracts),
  Seal: Object.values(seal.contracts),
  Neighbours: Object.values(neighbour.contracts),
  Operators: [...Object.values(admin.contracts), ...Object.values(seal.adminContracts)],
  Service: Object.values(service.contracts),
};

/** For the APIs that have their own form of errors. */
export const ERROR_SCHEMAS: Record<string, z.ZodType> = {
  "ETSI 020": etsi020.errorSchema,
  Signing: signing.errorSchema,
  Seal: seal.errorSchema,
};
