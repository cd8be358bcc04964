import { create } from "@bufbuild/protobuf";
import { Code, ConnectError, type ConnectRouter } from "@connectrpc/connect";
import { ANY, call, replay, shardOf, streams, subjects } from "@weir/broker";
import { DefinitionService } from "@weir/proto/weir/v1/definition";
import { type StoryRunName, StoryRunNameSchema, StoryRunService } from "@weir/proto/weir/v1/story_run";
import { tokenOf } from "../access/admit.ts";
import { readLifetime, signStepToken } from "../access/step-token.ts";
import { type Gateway, onBehalfOf } from "../gateway.ts";
import { tailPackets } from "./tail-packets.ts";

/** As long as the hub's names, and short enough for any key. */
const MAX_NAME = 253;

/** Definitions and Story runs, which the hub answers for. */
export function addStoryRoutes(router: ConnectRouter, gateway: Gateway): void {
  const { broker } = gateway;
  router.service(DefinitionService, {
    apply: (request, context) => call(broker, DefinitionService.method.apply, request, onBehalfOf(context)),
  });
  const { startStoryRun, getStoryRun, listStoryRuns, cancelStoryRun, finishStoryRun, getStepBinding } =
    StoryRunService.method;
  router.service(StoryRunService, {
    startStoryRun(request, context) {
      const { run, shard } = locateRun(request.name);
      return call(
        broker,
        startStoryRun,
        { ...request, name: run, parent: undefined },
        onBehalfOf(context, shard),
      );
    },
    getStoryRun(request, context) {
      const { run, shard } = locateRun(request.name);
      return call(broker, getStoryRun, { name: run }, onBehalfOf(context, shard));
    },
    listStoryRuns: (request, context) => call(broker, listStoryRuns, request, onBehalfOf(context)),
    cancelStoryRun(request, context) {
      const { run, shard } = locateRun(request.name);
      return call(broker, cancelStoryRun, { name: run }, onBehalfOf(context, shard));
    },
    finishStoryRun(request, context) {
      const { run, shard } = locateRun(request.name);
      return call(broker, finishStoryRun, { name: run }, onBehalfOf(context, shard));
    },
    async *readRecording({ name, step }, { signal }) {
      const { run } = locateRun(name);
      const filter = subjects.recording(run.namespace, run.name, step.slice(0, MAX_NAME) || ANY);
      for await (const { data } of replay(broker, { stream: streams.recordings, filter }, signal)) {
        for (const packetJson of Buffer.from(data).toString().split("\n")) yield { packetJson };
      }
    },
    tailPackets: ({ name, step, maxPerSecond }, context) =>
      tailPackets(gateway, locateRun(name), { step: step.slice(0, MAX_NAME), maxPerSecond }, context),
    getStepBinding(request, context) {
      const { run, shard } = locateRun(request.run);
      return call(broker, getStepBinding, { ...request, run }, onBehalfOf(context, shard));
    },
    async createStepToken({ run: name, step, expiresInMs }, context) {
      const { run, shard } = locateRun(name);
      const lifetimeMs = readLifetime(expiresInMs);
      // The hub refuses a run that is unknown or has ended, and a step that takes no engram.
      await call(broker, getStepBinding, { run, step }, onBehalfOf(context, shard));
      return { token: await signStepToken(tokenOf(context.values), run, step, lifetimeMs) };
    },
  });
}

/** A run's full name, and the shard that has it. */
export function locateRun(given: { namespace?: string; name?: string } | undefined): {
  run: StoryRunName;
  shard: number;
} {
  const namespace = given?.namespace || "default";
  const name = given?.name ?? "";
  if (name === "" || Buffer.byteLength(name) > MAX_NAME || Buffer.byteLength(namespace) > MAX_NAME) {
    throw new ConnectError(
      `a run's name and namespace must each be 1 to ${MAX_NAME} bytes long`,
      Code.InvalidArgument,
    );
  }
  return { run: create(StoryRunNameSchema, { namespace, name }), shard: shardOf(namespace, name) };
}
