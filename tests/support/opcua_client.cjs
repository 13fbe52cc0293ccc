// An OPC UA client on node-opcua. Each line of input is [command, ...arguments] and gets one line
// back. It knows the Machine Vision types only from what the server tells it.
const log = process.stdout.write.bind(process.stdout);
process.stdout.write = process.stderr.write.bind(process.stderr); // the library prints warnings
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const EVENT_FIELDS = ["ResultId", "JobId", "PartId", "MeasId", "ProductId", "InternalRecipeId",
  "InternalConfigurationId", "IsPartial", "ResultState", "CreationTime", "ResultContent"];
let client, session, events, changes;

const own = (name) => (name.includes("=") ? name : `ns=3;s=${name}`);

function plain(value) {
  if (value instanceof ua.Variant) return plain(value.value);
  if (value instanceof ua.LocalizedText) return value.text;
  if (value instanceof ua.NodeId || value instanceof ua.QualifiedName) return value.toString();
  if (Array.isArray(value)) return value.map(plain);
  if (!value || !value.schema) return value ?? null;
  const fields = Object.entries(value).filter(([, one]) => one !== undefined && one !== null);
  return { type: value.schema.name, ...Object.fromEntries(fields.map(([k, v]) => [k, plain(v)])) };
}

// By the types that the method declares. An argument {dataType, value} is sent as it is.
async function argument(declared, value) {
  if (value && value.dataType) return value;
  if (declared.valueRank === 1) return { dataType: "Variant", arrayType: "Array", value };
  if (typeof value === "string") {
    const built = await session.constructExtensionObject(declared.dataType, { id: value });
    return { dataType: "ExtensionObject", value: built };
  }
  return { dataType: declared.dataType.value === 7 ? "UInt32" : "Int32", value };
}

const subscribe = () => session.createSubscription2({
  requestedPublishingInterval: 20, requestedLifetimeCount: 10000, publishingEnabled: true,
  requestedMaxKeepAliveCount: 50,
});

const commands = {
  async connect(url, userName, password, securityMode, securityPolicy) {
    await commands.disconnect();
    const clientCertificateManager = new OPCUACertificateManager({
      rootFolder: process.argv[2], automaticallyAcceptUnknownCertificate: true,
    });
    client = ua.OPCUAClient.create({
      securityMode, securityPolicy, clientCertificateManager, endpointMustExist: false,
      connectionStrategy: { initialDelay: 100, maxDelay: 300, maxRetry: 1000 },
      requestedSessionTimeout: 60000, transportTimeout: 90000, defaultTransactionTimeout: 90000,
    });
    await client.connect(url);
    const user = userName ? { type: ua.UserTokenType.UserName, userName, password } : undefined;
    session = await client.createSession(user);
  },
  async disconnect() {
    if (client) await client.disconnect();
    client = null;
  },
  async read(...names) {
    const values = await session.read(names.map((name) => ({ nodeId: own(name), attributeId: 13 })));
    return values.map((one) => (one.statusCode.isGood() ? plain(one.value) : one.statusCode.name));
  },
  async write(values) {
    const statuses = await session.write(Object.entries(values).map(([name, value]) => ({
      nodeId: own(name), attributeId: ua.AttributeIds.Value,
      value: { value: { dataType: typeof value === "string" ? "String" : "Int32", value } },
    })));
    return statuses.map((status) => status.name);
  },
  async call(path, ...values) {
    const objectId = own(path.slice(0, path.lastIndexOf("."))), methodId = own(path);
    const declared = (await session.getArgumentDefinition(methodId)).inputArguments;
    const inputArguments = await Promise.all(values.map((v, n) => argument(declared[n], v)));
    const result = await session.call({ objectId, methodId, inputArguments });
    if (!result.statusCode.isGood()) return result.statusCode.name;
    const opaque = result.outputArguments.map((value) => ({ value }));
    await ua.promoteOpaqueStructure(session, opaque);
    return result.outputArguments.map(plain);
  },
  async browse(name) {
    const found = await session.browse({
      nodeId: own(name), referenceTypeId: "Aggregates", includeSubtypes: true, resultMask: 63,
    });
    return Object.fromEntries(found.references.map((one) => [
      one.browseName.toString(), [one.nodeId.toString(), one.typeDefinition.toString()],
    ]));
  },
  async watch(source, ...tags) {
    [events, changes] = [[], []];
    const subscription = await subscribe();
    const filter = ua.constructEventFilter(["EventType", ...EVENT_FIELDS.map((name) => `2:${name}`)]);
    const item = await subscription.monitor(
      { nodeId: own(source), attributeId: ua.AttributeIds.EventNotifier }, { filter, queueSize: 1000 }, 2);
    item.on("changed", (fields) => events.push(fields));
    const values = {};
    for (const tag of tags) {
      const one = await subscription.monitor({ nodeId: own(tag), attributeId: 13 }, { queueSize: 50 }, 2);
      one.on("changed", (value) => { values[tag] = plain(value.value); });
    }
    subscription.on("received_notifications", () => setImmediate(() => changes.push({ ...values })));
  },
  async events() {
    const seen = [...events];
    await ua.promoteOpaqueStructure(session, seen.flat().map((value) => ({ value })));
    const names = ["EventType", ...EVENT_FIELDS];
    return seen.map((fields) => Object.fromEntries(fields.map((one, n) => [names[n], plain(one)])));
  },
  changes: async () => changes,
  async subscribe(items) {
    const subscription = await subscribe();
    await session.createMonitoredItems({
      subscriptionId: subscription.subscriptionId,
      itemsToCreate: Array.from({ length: items }, () => ({
        itemToMonitor: { nodeId: own("Ready"), attributeId: 13 }, monitoringMode: 0,
      })),
    });
  },
};

(async () => {
  for await (const line of require("readline").createInterface({ input: process.stdin })) {
    const [command, ...values] = JSON.parse(line);
    const reply = await commands[command](...values).then(
      (value) => ({ value: value ?? null }), (error) => ({ error: error.message }));
    log(`${JSON.stringify(reply)}\n`);
  }
  process.exit();
})();
