export interface LoginProvider {
  issuer: string;
  client_id: string;
  public_secret?: string;
  scopes: string[];
  parameters?: Record<string, string>;
  audience: string;
  audience_claim?: string;
  authorization_endpoint: string;
  token_endpoint: string;
  authorization_response_iss_parameter_supported?: boolean;
}
