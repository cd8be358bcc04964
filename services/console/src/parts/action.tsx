import { ConnectError } from "@connectrpc/connect";
import { useMutation } from "@tanstack/react-query";
import { type ReactNode, useState } from "react";
import { newRequestId } from "../api/clients.ts";
import { announce } from "../shell/notice.tsx";

interface Props {
  label: string;
  /** Asked first, for an action that cannot be undone. */
  question?: string;
  /** Returns what to tell the user. */
  act(requestId: string): Promise<string>;
}

export function Action({ label, question, act }: Props): ReactNode {
  // Kept through a failure, so that pressing again after a lost answer does nothing twice.
  const [requestId, setRequestId] = useState(newRequestId);
  const { mutate, isPending, error } = useMutation({
    mutationFn: () => act(requestId),
    onSuccess(outcome): void {
      announce(outcome);
      setRequestId(newRequestId());
    },
  });
  const press = (): void => {
    if (!question || confirm(question)) mutate();
  };
  return (
    <span>
      <button type="button" disabled={isPending} onClick={press}>
        {label}
      </button>
      {error && (
        <small role="alert" className="bad-text">
          {ConnectError.from(error).rawMessage}
        </small>
      )}
    </span>
  );
}
