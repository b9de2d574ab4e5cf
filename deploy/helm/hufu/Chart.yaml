apiVersion: v2
name: hufu
description: An auth service with live sessions, for gRPC and REST
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.27.0-0"
