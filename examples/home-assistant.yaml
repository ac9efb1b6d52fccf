# A Home Assistant automation that wakes a phone for every medium or high alarm, even when muted.
# Add it to automations.yaml, and put your phone's name in place of my_phone.
- id: eupnea_alarm
  alias: Eupnea alarm
  mode: queued
  max: 100
  triggers:
    - trigger: mqtt
      topic: eupnea/+/alert
      qos: 1
  conditions:
    - condition: template
      value_template: >-
        {{ trigger.payload_json.state in ['raised', 'escalated']
           and trigger.payload_json.priority in ['medium', 'high'] }}
  actions:
    - action: notify.mobile_app_my_phone
      data:
        title: "{{ trigger.payload_json.bed }}: {{ trigger.payload_json.priority }} alarm"
        # With its own time, since an alert that waited out an outage arrives late.
        message: >-
          {{ trigger.payload_json.message }}
          (at {{ as_timestamp(trigger.payload_json.time) | timestamp_custom('%H:%M') }})
        data:
          push: # iOS: allow the app critical alerts
            sound: { name: default, critical: 1, volume: 1.0 }
          ttl: 0 # Android, with the next two lines
          priority: high
          channel: alarm_stream
