/** A stand-in for a Sui full node. It speaks gRPC-web, and runs no Move: its policies are scripts. */
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { GrpcTypes } from "@mysten/sui/grpc";
import { suiId } from "../../core/seal/schema.ts";
import { listen } from "../listen.ts";
import { GrpcFailure, type Ledger, NOT_FOUND } from "./ledger.ts";
import { simulate } from "./policies.ts";

const UNIMPLEMENTED = 12;
const CORS = {
  "Access-Control-Allow-Origin": "*",
  "Access-Control-Allow-Headers": "*",
  "Access-Control-Expose-Headers": "*",
};

interface RecordedCall {
  readonly method: string;
  readonly request: unknown;
  readonly headers: IncomingMessage["headers"];
}

export interface StandIn {
  readonly url: string;
  /** Runs before each call is answered. It may wait, throw a GrpcFailure, or give an HTTP status to answer with. */
  intercept?: (call: RecordedCall) => Promise<number | undefined> | number | undefined;
  close(): Promise<void>;
}

interface Codec<T> {
  fromBinary(bytes: Uint8Array): T;
  toBinary(message: T): Uint8Array;
  create(fields: object): T;
}

type Method = (bytes: Uint8Array) => { request: unknown; answer(): Uint8Array };

function method<In, Out>(input: Codec<In>, output: Codec<Out>, answer: (request: In) => object): Method {
  return (bytes) => {
    const request = input.fromBinary(bytes);
    return { request, answer: () => output.toBinary(output.create(answer(request))) };
  };
}

function methodsOf(ledger: Ledger): Record<string, Method> {
  const T = GrpcTypes;
  return {
    GetObject: method(T.GetObjectRequest, T.GetObjectResponse, ({ objectId }) => ({
      object: ledger.object(objectId),
    })),
    BatchGetObjects: method(T.BatchGetObjectsRequest, T.BatchGetObjectsResponse, ({ requests }) => ({
      objects: requests.map(({ objectId }) => ({
        result: ledger.has(objectId)
          ? { oneofKind: "object", object: ledger.object(objectId) }
          : { oneofKind: "error", error: { code: NOT_FOUND, message: "no such object", details: [] } },
      })),
    })),
    GetEpoch: method(T.GetEpochRequest, T.GetEpochResponse, () => ({ epoch: { referenceGasPrice: 1000n } })),
    GetPackage: method(T.GetPackageRequest, T.GetPackageResponse, ({ packageId }) => ({
      package: { storageId: suiId(packageId ?? ""), originalId: ledger.firstVersionOf(packageId) },
    })),
    VerifySignature: method(T.VerifySignatureRequest, T.VerifySignatureResponse, (request) => ({
      isValid: ledger.acceptsSignature(request),
    })),
    SimulateTransaction: method(T.SimulateTransactionRequest, T.SimulateTransactionResponse, (request) =>
      simulate(ledger, request),
    ),
  };
}

export async function startStandIn(ledger: Ledger, port = 0): Promise<StandIn> {
  const methods = new Map(Object.entries(methodsOf(ledger)));
  const serve = async (request: IncomingMessage, response: ServerResponse): Promise<unknown> => {
    const body = await buffer(request);
    if (request.method === "OPTIONS") return response.writeHead(204, CORS).end();
    const headers = { ...CORS, "Content-Type": "application/grpc-web+proto" };
    try {
      const name = request.url?.split("/").at(-1) ?? "";
      const framed = request.headers["content-type"]?.includes("text")
        ? Buffer.from(body.toString(), "base64")
        : body;
      const call = methods.get(name)?.(framed.subarray(5));
      if (!call) throw new GrpcFailure(UNIMPLEMENTED, "the stand-in has no such method");
      const status = await standIn.intercept?.({
        method: name,
        request: call.request,
        headers: request.headers,
      });
      if (status) return response.writeHead(status, CORS).end();
      const frames = [frame(0, call.answer()), frame(0x80, Buffer.from("grpc-status:0\r\n"))];
      return response.writeHead(200, headers).end(Buffer.concat(frames));
    } catch (error) {
      const { code, message } =
        error instanceof GrpcFailure ? error : new GrpcFailure(13, "the stand-in could not read that");
      return response
        .writeHead(200, { ...headers, "grpc-status": code, "grpc-message": encodeURIComponent(message) })
        .end();
    }
  };
  const server = createServer((request, response) =>
    serve(request, response).catch(() => response.destroy()),
  );
  // The SDK's curve operations can hold up this process for longer than the usual 5 s.
  server.keepAliveTimeout = 120_000;
  const listener = await listen(server, port);
  const standIn: StandIn = { url: `http://127.0.0.1:${new URL(listener.url).port}`, close: listener.close };
  return standIn;
}

function frame(flag: number, bytes: Uint8Array): Buffer {
  const head = Buffer.of(flag, 0, 0, 0, 0);
  head.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([head, bytes]);
}
