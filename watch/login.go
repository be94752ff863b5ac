package watch

import (
	"context"
	"errors"
	"sync/atomic"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
)

// login keeps an etcd token fresh. The etcd client's own renewal sends the
// expired token along with the password, and etcd 3.4 refuses that for ever.
type login struct {
	user, password string
	token          atomic.Pointer[string] // nil before the first login; "" if etcd has auth off
}

// GetRequestMetadata implements credentials.PerRPCCredentials.
func (l *login) GetRequestMetadata(ctx context.Context, _ ...string) (map[string]string, error) {
	metadata := map[string]string{}
	call, _ := credentials.RequestInfoFromContext(ctx)
	if token := l.token.Load(); token != nil && *token != "" && call.Method != pb.Auth_Authenticate_FullMethodName {
		metadata[rpctypes.TokenFieldNameGRPC] = *token
	}
	return metadata, nil
}

// RequireTransportSecurity implements credentials.PerRPCCredentials.
func (*login) RequireTransportSecurity() bool { return false }

// intercept logs in when a call needs it. A call refused for its token has had
// no effect, so repeating it is safe.
func (l *login) intercept(ctx context.Context, method string, request, reply any, cc *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	if l.token.Load() != nil {
		err := invoke(ctx, method, request, reply, cc, opts...)
		if cause := rpctypes.Error(err); !errors.Is(cause, rpctypes.ErrInvalidAuthToken) &&
			!errors.Is(cause, rpctypes.ErrAuthOldRevision) && !errors.Is(cause, rpctypes.ErrUserEmpty) {
			return err
		}
	}
	granted := new(pb.AuthenticateResponse)
	err := invoke(ctx, pb.Auth_Authenticate_FullMethodName, &pb.AuthenticateRequest{Name: l.user, Password: l.password}, granted, cc, opts...)
	if err != nil && !errors.Is(rpctypes.Error(err), rpctypes.ErrAuthNotEnabled) {
		return err
	}
	l.token.Store(&granted.Token)
	return invoke(ctx, method, request, reply, cc, opts...)
}
