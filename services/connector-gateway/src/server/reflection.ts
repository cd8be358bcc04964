import { createRegistry, type DescFile, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, type ConnectRouter } from "@connectrpc/connect";
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from "@weir/proto/grpc/reflection/v1/reflection";

type Answer = MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"];

/** Describes the services that `router` has by now, so that `buf curl` and its like need no proto files. */
export function addReflection(router: ConnectRouter): void {
  const services = [...new Set(router.handlers.map(({ service }) => service))];
  const files = new Map(withImports(services.map(({ file }) => file)).map((file) => [file.proto.name, file]));
  const symbols = new Map([...files.values()].flatMap((file) => symbolsOf(file).map((name) => [name, file])));

  const answer = ({ messageRequest: question }: ServerReflectionRequest): Answer => {
    switch (question.case) {
      case "listServices":
        return {
          case: "listServicesResponse",
          value: { service: services.map(({ typeName }) => ({ name: typeName })) },
        };
      case "fileByFilename":
        return descriptorsOf(files.get(question.value));
      case "fileContainingSymbol":
        return descriptorsOf(symbols.get(question.value));
      case "allExtensionNumbersOfType":
        // Weir's messages have no extensions.
        if (!symbols.has(question.value)) return NOT_FOUND;
        return { case: "allExtensionNumbersResponse", value: { baseTypeName: question.value } };
      default:
        return NOT_FOUND;
    }
  };
  router.service(ServerReflection, {
    async *serverReflectionInfo(requests) {
      for await (const request of requests)
        yield { validHost: request.host, originalRequest: request, messageResponse: answer(request) };
    },
  });
}

const NOT_FOUND: Answer = {
  case: "errorResponse",
  value: { errorCode: Code.NotFound, errorMessage: "this gateway serves nothing of that name" },
};

function descriptorsOf(file: DescFile | undefined): Answer {
  if (!file) return NOT_FOUND;
  const encoded = withImports([file]).map(({ proto }) => toBinary(FileDescriptorProtoSchema, proto));
  return { case: "fileDescriptorResponse", value: { fileDescriptorProto: encoded } };
}

function withImports(roots: readonly DescFile[]): DescFile[] {
  const found = new Set(roots);
  for (const file of found) for (const imported of file.dependencies) found.add(imported);
  return [...found];
}

function symbolsOf(file: DescFile): string[] {
  return [...createRegistry(file)].flatMap((type) => [
    type.typeName,
    ...(type.kind === "service" ? type.methods.map(({ name }) => `${type.typeName}.${name}`) : []),
  ]);
}
