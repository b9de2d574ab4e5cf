<?php
// A client of Hufu's JSON API. It reads GATEWAY_URL and HUFU_API_KEY.
declare(strict_types=1);

final class HufuError extends RuntimeException
{
    public function __construct(public readonly string $reason, string $message)
    {
        parent::__construct($message);
    }
}

/** Calls an RPC, such as `AdminService/GetUser`, with the API key. */
function hufu(string $method, array $request = []): array
{
    $url = rtrim(getenv('GATEWAY_URL') ?: 'http://127.0.0.1:3000', '/') . "/hufu.auth.v1.$method";
    $context = stream_context_create(['http' => [
        'method' => 'POST',
        'header' => ['Content-Type: application/json', 'X-Api-Key: ' . getenv('HUFU_API_KEY')],
        'content' => json_encode($request, JSON_THROW_ON_ERROR | JSON_INVALID_UTF8_SUBSTITUTE),
        'timeout' => 15,
        'follow_location' => 0,
        'ignore_errors' => true, // An error response also has a body.
    ]]);
    $response = @fopen($url, 'r', false, $context);
    $answer = $response ? json_decode(stream_get_contents($response), true) : null;
    if (is_array($answer) && str_contains(stream_get_meta_data($response)['wrapper_data'][0], ' 200')) {
        return $answer;
    }
    throw new HufuError($answer['reason'] ?? 'UNAVAILABLE', $answer['message'] ?? "no answer from $url");
}

/** Yields every item of a paginated list. */
function hufu_list(string $method, string $field, array $request = []): Generator
{
    do {
        $page = hufu($method, ['pageSize' => 1000, 'pageToken' => $page['nextPageToken'] ?? ''] + $request);
        yield from $page[$field];
    } while ($page['nextPageToken'] !== '');
}

/** Opens a session for a user whom this back end has identified. Returns Hufu's tokens in the old response format. */
function sign_in_through_hufu(string $userId): array
{
    try {
        // Hufu refuses a disabled or deleted user. It also refuses a user with a second factor, since we send no otp.
        ['user' => $user, 'tokens' => $tokens] = hufu('AuthService/Login', [
            'trustedUserId' => $userId,
            'policy' => 'POLICY_PAIR',
            'device' => ['ip' => $_SERVER['HTTP_X_REAL_IP'] ?? '', 'userAgent' => $_SERVER['HTTP_USER_AGENT'] ?? ''],
        ]);
    } catch (HufuError $error) {
        // If the key is right, the user is an administrator or has a protected role, and must use their password.
        if ($error->reason === 'PERMISSION_DENIED' && in_array('hufu:sign-in', hufu('AuthService/GetCaller')['permissions'], true)) {
            refuse(401, 'Sign in again');
        }
        throw $error;
    }
    return [
        'user' => ['id' => $user['id'], 'userName' => $user['account']],
        'token' => [
            'accessToken' => $tokens['accessToken'],
            'refreshToken' => $tokens['refreshToken'],
            'expiresIn' => round($tokens['accessExpiresIn'] / 60) . 'm',
        ],
    ];
}

/** Copies a user from Hufu into the old table. The row's other columns are unchanged. */
function copy_user(array $user): array
{
    $columns = ['id' => $user['id'], 'user_name' => $user['account'], 'email' => $user['email'], 'is_locked' => !$user['enabled']];
    return transaction(fn (array &$tables) => $tables['users'][$user['id']] = $columns + ($tables['users'][$user['id']] ?? []));
}
