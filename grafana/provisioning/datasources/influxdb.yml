apiVersion: 1

# Made anew at each start, so that no earlier secret stays in it.
deleteDatasources:
  - name: pipetwin
    orgId: 1

datasources:
  - name: pipetwin
    uid: pipetwin
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    basicAuth: true
    basicAuthUser: grafana
    jsonData:
      version: InfluxQL
      dbName: pipetwin
      httpMode: POST
      timeInterval: 3s
    secureJsonData:
      basicAuthPassword: $INFLUX_READER_PASSWORD
