import { type ReactNode, useState } from "react";
import { signIn } from "../api/session.ts";

export function SignIn({ refusal }: { refusal: string | undefined }): ReactNode {
  const [token, setToken] = useState("");
  return (
    <main className="sign-in">
      <form
        className="card padded"
        onSubmit={(event) => {
          event.preventDefault();
          signIn(token.trim());
        }}
      >
        <img src="console/icon.svg" alt="" width="40" height="40" />
        <h1>Sign in to Weir</h1>
        <p className="muted">
          Open the link that <code>weir dev</code> printed, or paste a token from{" "}
          <code>weir token create</code>.
        </p>
        {refusal && (
          <p role="alert" className="callout bad">
            Refused: {refusal}
          </p>
        )}
        <label>
          Token
          <input
            type="password"
            autoComplete="off"
            required
            value={token}
            onChange={(event) => setToken(event.target.value)}
          />
        </label>
        <button type="submit" className="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
