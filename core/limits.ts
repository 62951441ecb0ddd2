/** Fixed limits. docs/limits.md states each one; change both together. */

const KIB = 1024;
const MIB = 1024 * KIB;

export const MAX_BODY_BYTES = MIB;
export const MAX_JSON_DEPTH = 32;
export const MAX_CONFIG_BYTES = 4 * MIB;
export const MAX_NAME_LENGTH = 128;
export const MAX_SAE_ID_LENGTH = 512;

/** One request never carries more, so one batch can always satisfy it. */
export const MAX_BATCH_BYTES = MIB;
export const MAX_KEY_BITS = 262_144;
export const MAX_KEYS_PER_REQUEST = 8192;
export const MAX_ADDITIONAL_TARGETS = 16;
export const MAX_WAITING_REQUESTS = 1024;
export const MAX_HOPS = 64;
export const MIN_WEIGHT = 0.001;
export const MAX_WEIGHT = 1000;
/** All that one neighbour advertises, as JSON. It is stored as one value. */
export const MAX_TABLE_BYTES = 1.5 * MIB;

export const MAX_BLOCK_BYTES = 128 * KIB;
export const MAX_OPEN_BLOCKS = 64;
export const MAX_KEYS_PER_BLOCK = 512;
export const MAX_DEVICE_KEY_ID_LENGTH = 256;
export const MAX_LISTED_FILES = 2048;
export const MAX_FRAME_BYTES = 8 * MIB;
/** A call between deployments, or its answer. It must fit a frame. */
export const MAX_CALL_BYTES = 7 * MIB;

export const MAX_PEER_BODY_BYTES = 3 * MIB;
export const MAX_EXTENSION_BYTES = 64 * KIB;
export const MAX_OPEN_TASKS = 4096;
export const MAX_VOID_ALL_KEYS = 100_000;
/** What one object may store of keys that have their own IDs, and of their records. */
export const MAX_FOREIGN_STORAGE_BYTES = 4096 * MIB;

export const MAX_SIGNING_KEYS = 256;
export const MAX_SIGN_DOC_BYTES = 128 * KIB;
/** Messages and coins, counted together. */
export const MAX_SIGN_DOC_PARTS = 256;
export const PAIR_REQUESTS_PER_MINUTE = 120;
/** How long the HSM has to answer, its queue included. */
export const SIGN_MS = 8000;

export const MAX_CHAIN_LENGTH = 5;

/** Under the 5 s within which a revocation must take effect. */
export const DIRECTORY_CACHE_MS = 3000;
/** How soon an object erases spent key and sends its entries to the journal. */
export const SWEEP_DELAY_MS = 2000;
/** Real clients give up after 5 s. */
export const COLD_REQUEST_MS = 4000;
/** How long a request looks for a path, so that "no path" is said within 2 s. */
export const SEARCH_MS = 1500;

export const MAX_OPERATORS = 256;

/** Of the 10 GB that Cloudflare allows an object. */
export const MAX_JOURNAL_BYTES = 8192 * MIB;

/** For `keyhop serve`. One address gets half of each at most. */
export const MAX_FRONT_REQUESTS = 2048;
export const MAX_FRONT_CONNECTIONS = 16_384;

export const MAX_WITNESSED_OBJECTS = 1_000_000;
