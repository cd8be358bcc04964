/** Whether a run must refuse a signal or a send. Where either has no namespace, it is empty. */
export function isOtherNamespace(ofRun: string, namespace: string | undefined): boolean {
  return Boolean(ofRun && namespace) && namespace !== ofRun;
}
