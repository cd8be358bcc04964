type Environment = Readonly<Record<string, string | undefined>>;

export interface SpanExport {
  /** Sends the spans that still wait. It never rejects. */
  close(): Promise<void>;
}

/** Left to itself, the OpenTelemetry SDK would send to localhost:4318 when nothing is configured. */
export function hasExporter(env: Environment): boolean {
  if (env.OTEL_SDK_DISABLED?.trim().toLowerCase() === "true") return false;
  const named = env.OTEL_TRACES_EXPORTER?.trim();
  if (named) return !named.split(",").some((name) => name.trim() === "none");
  return Boolean(env.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT?.trim() || env.OTEL_EXPORTER_OTLP_ENDPOINT?.trim());
}

/** Exports this process's spans as the `OTEL_*` variables say. If they name no exporter, it loads nothing. */
export async function exportSpans(serviceName: string, warn: (line: string) => void): Promise<SpanExport> {
  if (!hasExporter(process.env)) return { close: (): Promise<void> => Promise.resolve() };
  const { NodeSDK, core, resources } = await import("@opentelemetry/sdk-node");
  const sdk = new NodeSDK({
    resource: resources
      .defaultResource()
      .merge(resources.resourceFromAttributes({ "service.name": serviceName })),
    // Not the process detector, which reports the command line: an agent's may hold a secret.
    resourceDetectors: [resources.hostDetector, resources.envDetector],
    // Metrics are scraped and logs go to standard error, so neither gets its default exporter.
    metricReaders: [],
    logRecordProcessors: [],
  });
  const report = (error: unknown): void => warn(`could not export spans: ${causeOf(error)}`);
  core.setGlobalErrorHandler(report);
  sdk.start();
  return { close: (): Promise<void> => sdk.shutdown().catch(report) };
}

/** A connection that fails on several addresses has a code and no message. */
function causeOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.message || ("code" in error ? String(error.code) : error.name);
}
