// Checks the JSON array of Kubernetes objects on standard input against the API's own schemas.
const Ajv = require("ajv").default;

// As `kubectl --validate=strict` does, refuse the fields that a schema does not name.
const addSchema = Ajv.prototype.addSchema;
Ajv.prototype.addSchema = function (schema, id, ...rest) {
  const strict = id?.startsWith("io.k8s.") && schema.properties;
  return addSchema.call(this, strict ? { ...schema, additionalProperties: false } : schema, id, ...rest);
};

for (const object of JSON.parse(require("fs").readFileSync(0, "utf8"))) {
  const Model = require(`kubernetes-models/${object.apiVersion}/${object.kind}`)[object.kind];
  new Model(object).validate();
}
